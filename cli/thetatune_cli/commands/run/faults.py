"""`thetatune run faults`: the games that an engine lost by a fault, and how to repeat them."""

from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.views import REFEREE_FAILED, Event, FaultView, RunSummary
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.kinds import report_of
from thetatune_cli.terminal.output import format_time, print_note, print_result, table

_DETAIL_LENGTH = 100


def faults(
    run: RunId,
    fault: Annotated[
        int | None, typer.Argument(min=0, help="Print only this fault's UCI commands, to pipe into the engine.")
    ] = None,
    *,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """List the first few faults of each kind, or print the UCI commands that repeat one."""
    with server.runs_client() as client:
        summary = client.get(RunSummary, f"runs/{run}/summary")
        if summary.engine.referee and fault is None:
            _print_referee_failures(client.get(list[Event], f"runs/{run}/events"), run, as_json)
            return
        kept = client.get(list[FaultView], f"runs/{run}/faults")
    sides = report_of(summary).side_names
    if fault is not None:
        if (found := next((view for view in kept if view.id == fault), None)) is None:
            raise ThetatuneError(f"Run {run} has no fault {fault}. `run faults {run}` lists those that it has.")
        print_note(f"{_reason(found)} of {sides.get(found.side, found.side)}, on {found.worker}: {found.detail}")
        print_result(as_json, found, "\n".join(found.commands))
        return
    headings = [">Fault", "When", "Worker", "Side", "Reason", ">Pair", ">Plies", "Detail"]
    rows = [
        (v.id, format_time(v.at), v.worker, sides.get(v.side, v.side), _reason(v), v.k, len(v.moves), _detail(v))
        for v in kept
    ]
    total = f"Run {run} has had {counted(summary.faults, 'fault')}"
    none_kept = f"{total}{', but no worker has sent the game of one' * (summary.faults > 0)}."
    print_result(as_json, {"faults": kept}, table(headings, rows) if kept else none_kept)
    if kept and not as_json:
        print_note(f"{total}. To repeat one: thetatune run faults {run} {kept[0].id} | ENGINE")


def _print_referee_failures(events: list[Event], run: int, as_json: bool) -> None:
    failures = [event for event in events if event.kind == REFEREE_FAILED]
    text = "\n".join(f"{format_time(event.at)}  {event.text}" for event in failures)
    print_result(
        as_json, {"faults": [], "failures": failures}, text or f"Run {run}'s log has no failure of its referee."
    )


def _reason(fault: FaultView) -> str:
    return fault.reason.replace("_", " ")


def _detail(fault: FaultView) -> str:
    line = " ".join(fault.detail.split())
    return line if len(line) <= _DETAIL_LENGTH else f"{line[:_DETAIL_LENGTH]}…"
