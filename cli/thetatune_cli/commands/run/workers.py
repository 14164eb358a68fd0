"""Subcommands about the workers that have played a run."""

from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.views import ContributionView, Purge, RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.flags.worker_selection import WorkerSelectionFlags
from thetatune_cli.terminal.output import answer, counted, moment, table


def workers(run: RunId, *, access: ServerFlags, as_json: Json = False) -> None:
    """Show who has played a run, who stands out, and the purges."""
    with access.runs() as client:
        parts = client.get(list[ContributionView], f"runs/{run}/workers")
        purges = client.get(list[Purge], f"runs/{run}/purges")
    headings = [
        ">Id",
        "Account",
        "Worker",
        ">Pairs",
        ">Won/drawn/lost",
        ">Faults",
        ">Purged",
        ">Pairs/min",
        "Last seen",
    ]
    sections = [table(headings, map(_figures, parts)), "\n".join(note for part in parts for note in _notes(part))]
    if purges:
        rows = [(p.id, moment(p.at), p.actor, p.who, f"{p.results:,}", p.restored) for p in purges]
        sections.append(table([">Purge", "When", "By", "Of", ">Results", ">Restored"], rows))
    answer(as_json, {"workers": parts, "purges": purges}, "\n\n".join(filter(None, sections)))


def _figures(part: ContributionView) -> list[object]:
    games = part.results
    figures = [f"{part.pairs:,}", f"{games.wins}/{games.draws}/{games.losses}", games.faults, part.purged]
    return [part.worker_id, part.account, part.name, *figures, f"{part.pairs_per_minute:.1f}", moment(part.last_seen)]


def _notes(part: ContributionView) -> list[str]:
    notes = [part.flag and f"is flagged: {part.flag}", part.left and f"has left: {part.left}"]
    return [f"{part.account}/{part.name} {note}" for note in [*notes, *["is blocked."] * part.blocked] if note]


def purge(run: RunId, *, choice: WorkerSelectionFlags, access: ServerFlags, as_json: Json = False) -> None:
    """Set a worker's or an account's results aside, rebuild the values and hand those pairs out again."""
    selection = choice.selection()
    with access.runs() as client:
        done = client.post(Purge, f"runs/{run}/purges", selection)
    outcome = f"Purge {done.id} set aside {counted(done.results, 'result')} of {done.who}."
    answer(as_json, done, f"{outcome} `run undo {run} {done.id}` takes it back.")


def undo(
    run: RunId,
    purge: Annotated[int | None, typer.Argument(min=0, help="By default, the last that still stands.")] = None,
    *,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Undo a purge. Results come back unless their pair has been played again."""
    with access.runs() as client:
        if purge is None:
            standing = [done.id for done in client.get(list[Purge], f"runs/{run}/purges") if done.restored is None]
            if not standing:
                raise ThetatuneError(f"Run {run} has no purge to undo.")
            purge = max(standing)
        undone = client.post(Purge, f"runs/{run}/purges/{purge}/undo")
    answer(
        as_json, undone, f"Restored {undone.restored or 0:,} of {counted(undone.results, 'result')} of {undone.who}."
    )


def readmit(run: RunId, *, choice: WorkerSelectionFlags, access: ServerFlags, as_json: Json = False) -> None:
    """Let a worker play a run again after it was flagged, or left it."""
    selection = choice.selection()
    with access.runs() as client:
        view = client.post(RunView, f"runs/{run}/readmit", selection)
    answer(as_json, view, f"Readmitted {choice} to run {run}.")
