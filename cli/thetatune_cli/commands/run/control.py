"""Subcommands that change a run."""

import sys
from typing import Annotated

import typer
from pydantic import BaseModel

from thetatune.errors import ThetatuneError
from thetatune.protocol.launch import Extension, RunChanges, VerificationRequest
from thetatune.protocol.views import RunSummary, RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, checked
from thetatune_cli.flags.launch import RunName
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import answer
from thetatune_cli.terminal.run_report import status_line


def _act(run: int, action: str, access: ServerFlags, as_json: bool, body: BaseModel | None = None) -> None:
    with access.runs() as client:
        view = client.post(RunView, f"runs/{run}/{action}", body)
    answer(as_json, view, status_line(view))


def pause(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """Hand out no more pairs until the run is resumed."""
    _act(run, "pause", access, as_json)


def resume(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """Hand out a run's pairs again. To play them here too, use `tune --resume`."""
    _act(run, "resume", access, as_json)


def stop(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """End a run where it is. Its values and history stay."""
    _act(run, "stop", access, as_json)


def archive(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """Take a run off the list."""
    _act(run, "archive", access, as_json)


def unarchive(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """Put an archived run back on the list."""
    _act(run, "unarchive", access, as_json)


def extend(
    run: RunId,
    *,
    pairs: Annotated[int, typer.Option(help="How many more.")],
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Add pairs to a running or finished run, without a jump in its gains."""
    _act(run, "extend", access, as_json, checked(Extension, pairs=pairs))


def verify(
    run: RunId,
    *,
    pairs: Annotated[int | None, typer.Option(help="Pairs to play; with --sprt, the most to play.")] = None,
    sprt: common.Sprt = None,
    sprt_model: common.SprtModel = "normalized",
    tc: common.Tc = None,
    nodes: common.Nodes = None,
    depth: common.Depth = None,
    cancel: Annotated[int | None, typer.Option(metavar="VERIFICATION", help="Cancel this one instead.")] = None,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Play a run's present values against its start, at the run's limit or another, without disturbing the tune."""
    if (cancel is None) == (pairs is None and sprt is None):
        raise ThetatuneError("Give --pairs N, --sprt ELO0,ELO1 or both; or else --cancel VERIFICATION.")
    limit = None if (tc, nodes, depth) == (None, None, None) else common.limit_of(tc, nodes, depth)
    test = common.sprt_of(sprt, sprt_model)
    with access.runs() as client:
        if cancel is None:
            request = checked(VerificationRequest, pairs=pairs, sprt=test, limit=limit)
            view = client.post(RunView, f"runs/{run}/verifications", request)
            outcome = (
                f"Verification {max(match.id for match in view.verifications)} has started; `run show` follows it."
            )
        else:
            view = client.delete(RunView, f"runs/{run}/verifications/{cancel}")
            outcome = f"Verification {cancel} is cancelled."
    answer(as_json, view, outcome)


def change(
    run: RunId,
    *,
    name: RunName = None,
    priority: Annotated[int | None, typer.Option(help="Runs of a higher priority get the workers first.")] = None,
    weight: Annotated[float | None, typer.Option(help="Its share among runs of the same priority.")] = None,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Change a run's name, priority or weight."""
    changes = checked(RunChanges, name=name, priority=priority, weight=weight)
    if changes == RunChanges():
        raise ThetatuneError("Give --name, --priority or --weight.")
    with access.runs() as client:
        view = client.patch(RunView, f"runs/{run}", changes)
    answer(as_json, view, f"{status_line(view)}, priority {view.priority}, weight {view.weight:g}")


def delete(
    run: RunId,
    *,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Don't ask.")] = False,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Delete a run with all its results, for good."""
    with access.runs() as client:
        summary = client.get(RunSummary, f"runs/{run}/summary")
        if not yes and not sys.stdin.isatty():
            raise ThetatuneError(f"Deleting run {run} can't be undone. Add --yes to go ahead, or use `run archive`.")
        if not yes:
            typer.confirm(f"Delete run {run} and its {summary.pairs_done:,} results for good?", abort=True, err=True)
        client.request("DELETE", f"runs/{run}")
    answer(as_json, {"deleted": run}, f"Run {run} is deleted.")
