"""Subcommands that only read runs."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import Event, Replay, RunList, RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import format_time, print_json, print_note, print_result, table
from thetatune_cli.terminal.parameter_table import MOST_ROWS, Order
from thetatune_cli.terminal.run_report import describe_run, describe_runs

if TYPE_CHECKING:
    KindChoice = str
else:
    KindChoice = Literal[*map(str, RunKind), "all"]


def list_runs(
    *,
    kind: Annotated[KindChoice, typer.Option(help="List only runs of this kind.")] = "all",
    search: Annotated[str | None, typer.Option(help="List only runs whose name contains this text.")] = None,
    status: Annotated[RunStatus | None, typer.Option(help="List only runs with this status.")] = None,
    archived: Annotated[bool, typer.Option("--archived", help="List the archived runs.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="How many runs to list.")] = 50,
    offset: Annotated[int, typer.Option(min=0, help="How many runs to skip.")] = 0,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """List runs, with their results, and the reason for any that nobody is playing."""
    with server.runs_client() as client:
        found = client.get(
            RunList, "runs", kind=kind, search=search, status=status, archived=archived, limit=limit, offset=offset
        )
    if kind not in ("tune", "all") and any(run.kind != kind for run in found.runs):  # release 0.1.0 ignores `kind`
        found = RunList(runs=[], total=0)
    print_result(as_json, found, describe_runs(found.runs))
    if not as_json and (seen := offset + len(found.runs)) < found.total:
        print_note(f"{found.total - seen:,} more: add --offset {seen}.")


def show_run(
    run: RunId,
    *,
    all_parameters: Annotated[
        bool, typer.Option("--all", help=f"List every parameter, even if there are more than {MOST_ROWS}.")
    ] = False,
    order: Annotated[
        Order, typer.Option(help="Order the parameters by their share of the gain, by their change, or as in the file.")
    ] = Order.SHARE,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Show a tune's gain and values or a test's result, and the run's advice."""
    with server.runs_client() as client:
        view = client.get(RunView, f"runs/{run}")
    print_result(as_json, view, describe_run(view, all_parameters, order, client.public_page(run)))


def log(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Show what was done to a run, by whom and when."""
    with server.runs_client() as client:
        events = client.get(list[Event], f"runs/{run}/events")
    rows = [(format_time(event.at), event.actor, event.text) for event in sorted(events, key=lambda event: event.id)]
    print_result(as_json, {"events": events}, table(["When", "Who", "What"], rows))


def replay(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Recompute a run's values from its recorded results, and fail if they differ from the stored values."""
    with server.runs_client() as client:
        rebuilt = client.get(Replay, f"runs/{run}/replay")
    ledger = f"The ledger's {counted(rebuilt.results, 'result')}, for {counted(rebuilt.distinct_pairs, 'pair')},"
    if not rebuilt.agrees:
        if as_json:
            print_json(rebuilt)
        raise ThetatuneError(f"{ledger} don't give the stored values of run {run}. Check the database.")
    print_result(as_json, rebuilt, f"{ledger} give the stored values.")
