"""Subcommands that only read runs."""

import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.exports import EXPORT_FORMATS
from thetatune.protocol.views import Event, Replay, RunList, RunStatus, RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import counted, format_time, print_json, print_note, print_result, table
from thetatune_cli.terminal.run_report import MOST_ROWS, describe_run, elo_text, time_left

_FORMATS = "; ".join(f"{name}: {description.rstrip('.')}" for name, description in EXPORT_FORMATS.items())


def list_runs(
    *,
    search: Annotated[str | None, typer.Option(help="List only runs whose name contains this text.")] = None,
    status: Annotated[RunStatus | None, typer.Option(help="List only runs with this status.")] = None,
    archived: Annotated[bool, typer.Option("--archived", help="List the archived runs.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="How many runs to list.")] = 50,
    offset: Annotated[int, typer.Option(min=0, help="How many runs to skip.")] = 0,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """List runs."""
    with server.runs_client() as client:
        found = client.get(
            RunList, "runs", kind="all", search=search, status=status, archived=archived, limit=limit, offset=offset
        )
    rows = [
        (r.id, r.name, r.status, f"{r.pairs_done:,}/{r.pairs:,}", r.workers, time_left(r), elo_text(r.verification))
        for r in found.runs
    ]
    print_result(as_json, found, table([">Run", "Name", "Status", ">Pairs", ">Workers", ">Left", "Verified Elo"], rows))
    if not as_json and (seen := offset + len(rows)) < found.total:
        print_note(f"{found.total - seen:,} more: add --offset {seen}.")


def show_run(
    run: RunId,
    *,
    all_parameters: Annotated[
        bool, typer.Option("--all", help=f"List every parameter, even if there are more than {MOST_ROWS}.")
    ] = False,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Show a run's values with a verdict on each, its verifications and its advice."""
    with server.runs_client() as client:
        view = client.get(RunView, f"runs/{run}")
    print_result(as_json, view, describe_run(view, all_parameters))


def export(
    run: RunId,
    *,
    format: Annotated[
        str, typer.Option("--format", "-f", help=f"The format. {_FORMATS}; csv: the history of the values.")
    ] = "openbench",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this file instead of standard output.")
    ] = None,
    server: ServerFlags,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
) -> None:
    """Print a run's current values, for an engine's source or another tool."""
    with server.runs_client() as client:
        response = client.request("GET", f"runs/{run}/export", format="json" if as_json else format)
    for warning in response.headers.get_list("Thetatune-Warning"):
        print_note(f"Warning: {unquote(warning)}")
    if output is None:
        sys.stdout.buffer.write(response.content)
        sys.stdout.flush()
        return
    try:
        output.write_bytes(response.content)
    except OSError as error:
        raise ThetatuneError(f"Can't write {output}: {error.strerror}.") from None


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
