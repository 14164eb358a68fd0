"""`thetatune run apply`: write a run's values into the engine's source."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import RunView
from thetatune.source_editing import EditPlan, plan_edits
from thetatune.source_editing.diffs import unified_diff
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.commands.run.export import Lean
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.sources import patch_root, read_sources, write_sources
from thetatune_cli.terminal.kinds import report_of
from thetatune_cli.terminal.output import print_data, print_json, print_note
from thetatune_cli.terminal.run_report import status_line


def apply(
    run: RunId,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="The source files that declare the values, or their folder.")
    ],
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

    For a screen, replace the off values of its winners with their on values.

    If a parameter isn't found, is found twice, or no longer has its start value, nothing is written.
    """
    sources = read_sources(files)
    with server.runs_client() as client:
        view = client.get(RunView, f"runs/{run}")
    values = report_of(view).new_values(view, lean)
    plan = plan_edits(sources, values)
    rest = len(values) - len(plan.refusals)
    is_refused = bool(plan.refusals) and not (partial and rest)
    is_written = bool(plan.changes) and not (dry_run or is_refused)
    diff = _diff(plan, says_where=dry_run and not is_refused)
    if is_written:
        write_sources([after for _, after in plan.edited])
    if as_json:
        fields = {"changes": plan.changes, "unchanged": plan.unchanged, "refused": plan.refusals, "notes": plan.notes}
        print_json({"written": is_written, **fields, "diff": _readable(diff)})
    if is_refused:
        offer = f" Add --partial to write the other {rest:,}." if rest else ""
        raise ThetatuneError("\n".join([*map(str, plan.refusals), f"Nothing was written.{offer}"]))
    if not as_json:
        _print_diff(diff)
    _print_summary(view, plan, dry_run)


def _diff(plan: EditPlan, says_where: bool) -> str:
    if not plan.edited:
        return ""
    root = patch_root([before for before, _ in plan.edited])
    paths = [Path(before.name).resolve() for before, _ in plan.edited]
    if says_where and not all(path.is_relative_to(Path.cwd().resolve()) for path in paths):
        plan.notes.append(f"Run `git apply` in {root}, since it leaves out files that aren't below its own folder.")
    names = [(path.relative_to(root) if path.is_relative_to(root) else path).as_posix() for path in paths]
    return "".join(unified_diff(name, old.text, new.text) for name, (old, new) in zip(names, plan.edited, strict=True))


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
        print_data(_readable(diff).replace("\r\n", "\n").replace("\r", "\n").expandtabs(4).rstrip("\n"))


def _print_summary(run: RunView, plan: EditPlan, dry_run: bool) -> None:
    for note in (*plan.notes, *(f"Left out: {refusal}" for refusal in plan.refusals)):
        print_note(note)
    if run.status in (RunStatus.ACTIVE, RunStatus.PAUSED) and run.pairs_done < run.pairs:
        print_note(f"{status_line(run)}. Its values aren't final.")
    done = f"{'Would change' if dry_run else 'Changed'} {counted(len(plan.changes), 'value')}"
    kept = f", and {'leave' if dry_run else 'left'} {len(plan.unchanged):,} at the start" if plan.unchanged else ""
    print_note(f"{done} in {counted(len(plan.edited), 'file')}{kept}.")
