"""`thetatune run apply`: write a tune's values into the engine's source."""

import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import RunView
from thetatune.source_editing import EditPlan, SourceFile, plan_edits
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.commands.run.export import Lean, lean_values
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import print_data, print_json, print_note

_LARGEST_FILE = 16 * 2**20


def apply(
    run: RunId,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The source files that declare the values.")],
    *,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the diff, and write nothing.")] = False,
    lean: Lean = False,
    partial: Annotated[
        bool, typer.Option("--partial", help="Write the values that can be written, even if others can't.")
    ] = False,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Replace each parameter's start value with its tuned one where the source declares it, and print the diff.

    If a parameter isn't found, is found twice, or no longer has its start value, nothing is written.
    """
    sources = _read(files)
    with server.runs_client() as client:
        view = client.get(RunView, f"runs/{run}")
    if not view.params:
        raise ThetatuneError(f"Run {run} is a test, so it has no values to write. Give a tune's id.")
    values = lean_values(view) if lean else [p.value for p in view.params]
    plan = plan_edits(sources, [p.parameter for p in view.params], values)
    if plan.refusals and (not partial or len(plan.refusals) == len(values)):
        rest = len(values) - len(plan.refusals)
        offer = f" Add --partial to write the other {rest:,}." if rest else ""
        raise ThetatuneError("\n".join([*map(str, plan.refusals), f"Nothing was written.{offer}"]))
    if not dry_run:
        _write([after for _, after in plan.edited])
    if as_json:
        fields = {"changes": plan.changes, "unchanged": plan.unchanged, "refused": plan.refusals, "notes": plan.notes}
        print_json({"written": not dry_run and bool(plan.changes), **fields, "diff": _readable(plan.diff)})
    else:
        _print_diff(plan.diff)
    _print_summary(view, plan, dry_run)


def _read(paths: Sequence[Path]) -> list[SourceFile]:
    """A file that is named twice, or through a link as well, is read once."""
    sources: dict[tuple[int, int | str], SourceFile] = {}
    for path in paths:
        try:
            state = path.stat()
            if not path.is_file():
                raise ThetatuneError(f"{path} is not a file. Name the source files, such as {path / '*.h'}.")
            if state.st_size > _LARGEST_FILE:
                raise ThetatuneError(f"{path} is over {_LARGEST_FILE >> 20} MiB. Name only files that declare values.")
            identity = (state.st_dev, state.st_ino or str(path.resolve()))  # some file systems number no files
            sources.setdefault(identity, SourceFile.decode(str(path), path.read_bytes()))
        except OSError as error:
            raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None
    return list(sources.values())


def _write(files: Sequence[SourceFile]) -> None:
    """Write every file beside its original before any is replaced, so that a full disk leaves all as they were."""
    staged: dict[Path, Path] = {}
    replaced: list[str] = []
    with ExitStack() as cleanup:
        try:
            for file in files:
                path = Path(file.name).resolve()
                if not os.access(path, os.W_OK):
                    raise ThetatuneError(f"{file.name} is read-only. Nothing was written.")
                handle, name = tempfile.mkstemp(prefix=".thetatune-", dir=path.parent)
                staged[path] = copy = Path(name)
                cleanup.callback(copy.unlink, missing_ok=True)
                with os.fdopen(handle, "wb") as stream:
                    stream.write(file.encode())
                shutil.copymode(path, copy)
            for path, copy in staged.items():
                copy.replace(path)
                replaced.append(str(path))
        except OSError as error:
            written = f"Only {', '.join(replaced)}" if replaced else "Nothing"
            raise ThetatuneError(f"Can't write {path}: {error.strerror}. {written} was written.") from None


def _readable(text: str) -> str:
    return text.encode(errors="replace").decode()


def _print_diff(diff: str) -> None:
    """A pipe gets the source's own bytes, so that `git apply` takes the diff."""
    if not sys.stdout.isatty():
        try:
            data = diff.encode(errors="surrogateescape")
        except UnicodeEncodeError:
            data = _readable(diff).encode()
        sys.stdout.buffer.write(data)
    elif diff:
        print_data(_readable(diff).replace("\r", "").expandtabs(4).rstrip("\n"))


def _print_summary(run: RunView, plan: EditPlan, dry_run: bool) -> None:
    for note in (*plan.notes, *(f"Left out: {refusal}" for refusal in plan.refusals)):
        print_note(note)
    if run.status in (RunStatus.ACTIVE, RunStatus.PAUSED):
        print_note(f"Run {run.id} has played {run.pairs_done:,} of {run.pairs:,} pairs, so its values aren't final.")
    done = f"{'Would change' if dry_run else 'Changed'} {counted(len(plan.changes), 'value')}"
    kept = f", and {'leave' if dry_run else 'left'} {len(plan.unchanged):,} at the start" if plan.unchanged else ""
    print_note(f"{done} in {counted(len(plan.edited), 'file')}{kept}.")
