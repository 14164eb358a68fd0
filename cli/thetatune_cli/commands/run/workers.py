"""Subcommands about the workers that have played a run."""

from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.views import ContributionView, Purge, RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.flags.worker_selection import WorkerSelectionFlags
from thetatune_cli.terminal.output import format_time, print_result, table


def workers(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Show the workers that have played a run, which of them are flagged, and the run's purges."""
    with server.runs_client() as client:
        contributions = client.get(list[ContributionView], f"runs/{run}/workers")
        purges = client.get(list[Purge], f"runs/{run}/purges")
    headings = [
        ">Id",
        "Account",
        "Worker",
        ">Tune pairs",
        ">Match pairs",
        ">Won/drawn/lost",
        ">Faults",
        ">Purged",
        ">Pairs/min",
        "Last seen",
    ]
    sections = [
        table(headings, map(_row, contributions)),
        "\n".join(note for contribution in contributions for note in _notes(contribution)),
    ]
    if purges:
        rows = [(p.id, format_time(p.at), p.actor, p.who, f"{p.results:,}", p.restored) for p in purges]
        sections.append(table([">Purge", "When", "By", "Of", ">Results", ">Restored"], rows))
    print_result(as_json, {"workers": contributions, "purges": purges}, "\n\n".join(filter(None, sections)))


def _row(contribution: ContributionView) -> list[object]:
    games = contribution.results
    figures = [
        f"{contribution.pairs:,}",
        f"{contribution.verification_pairs:,}",
        f"{games.wins}/{games.draws}/{games.losses}",
        games.faults,
        contribution.purged,
    ]
    return [
        contribution.worker_id,
        contribution.account,
        contribution.name,
        *figures,
        f"{contribution.pairs_per_minute:.1f}",
        format_time(contribution.last_seen),
    ]


def _notes(contribution: ContributionView) -> list[str]:
    notes = [
        contribution.flag and f"is flagged: {contribution.flag}",
        contribution.left and f"has left: {contribution.left}",
    ]
    return [
        f"{contribution.account}/{contribution.name} {note}"
        for note in [*notes, *["is blocked."] * contribution.blocked]
        if note
    ]


def purge(run: RunId, *, target: WorkerSelectionFlags, server: ServerFlags, as_json: Json = False) -> None:
    """Set aside the results of a worker or an account, recompute the values and lease those pairs again."""
    selection = target.selection()
    with server.runs_client() as client:
        record = client.post(Purge, f"runs/{run}/purges", selection)
    outcome = f"Purge {record.id} set aside {counted(record.results, 'result')} of {record.who}."
    print_result(as_json, record, f"{outcome} `run undo {run} {record.id}` takes it back.")


def undo(
    run: RunId,
    purge: Annotated[
        int | None, typer.Argument(min=0, help="The purge's id. By default, the latest that has not been undone.")
    ] = None,
    *,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Undo a purge. Each result is restored unless its pair has been played again since."""
    with server.runs_client() as client:
        if purge is None:
            not_undone = [
                record.id for record in client.get(list[Purge], f"runs/{run}/purges") if record.restored is None
            ]
            if not not_undone:
                raise ThetatuneError(f"Run {run} has no purge to undo.")
            purge = max(not_undone)
        undone = client.post(Purge, f"runs/{run}/purges/{purge}/undo")
    print_result(
        as_json, undone, f"Restored {undone.restored or 0:,} of {counted(undone.results, 'result')} of {undone.who}."
    )


def readmit(run: RunId, *, target: WorkerSelectionFlags, server: ServerFlags, as_json: Json = False) -> None:
    """Let a worker play a run again after it was flagged or left the run."""
    selection = target.selection()
    with server.runs_client() as client:
        view = client.post(RunView, f"runs/{run}/readmit", selection)
    print_result(as_json, view, f"Readmitted {target} to run {run}.")
