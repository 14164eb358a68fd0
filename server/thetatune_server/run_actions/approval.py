"""With --require-approval, workers are given nothing of a tuner's until a maintainer has approved it.

A run with something `unapproved` has the status `paused`, whatever else is done to it, so it is never leased.
"""

from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.game_settings import Limit
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Kind
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import Run, read_run

# These decide only how many games are played, when, and what the server makes of them. A fork that changes any other
# setting, even one that is added later, needs approval again.
_FREE_TO_CHANGE = {
    *("name", "seed", "priority", "weight", "max_pairs_out"),
    *("pairs", "sprt", "verify", "check_share", "algorithm", "alpha", "gamma", "A"),
}


def check_launch(kind: Kind[Any], caller: Caller) -> None:
    """Approve a run that has just been stored, or make it wait."""
    db, run = kind.db, kind.run
    if caller.is_maintainer:
        run.approved_by = caller.name
    elif caller.needs_approval:
        parent = read_run(db, run.forked_from) if run.forked_from else None
        if parent and parent.approved_by and _plays_nothing_new(kind, kind_of(db, parent)):
            run.approved_by = parent.approved_by
        else:
            _wait(db, run, OWN_PAIRS, "It waits for a maintainer's approval.")


def _plays_nothing_new(fork: Kind[Any], parent: Kind[Any]) -> bool:
    """Nothing compared here can change after a launch, so it is what the approver saw."""

    def played(kind: Kind[Any], with_stages: bool) -> list[dict[str, Any]]:
        stages = (stage.settings for stage in kind.config.stages if with_stages)
        return [settings.model_dump(exclude={*_FREE_TO_CHANGE, "changes"}) for settings in (kind.settings, *stages)]

    def varied(kind: Kind[Any]) -> set[tuple[str, object]]:
        """Each option with its range, or with each value that a screen's `changes` give it."""
        options = list(kind.parameter_ranges())
        ranges = {(each.name, (each.type, each.min, each.max)) for each in options if not each.values}
        return {*ranges, *((each.name, value) for each in options for value in each.values or ())}

    with_stages = bool(fork.config.stages)
    return played(fork, with_stages) == played(parent, with_stages) and varied(fork) <= varied(parent)


def check_verification(kind: Kind[Any], caller: Caller) -> None:
    """Make the run wait, if the verification that has just been added is not covered by its approval."""
    *earlier, added = kind.listed_matches()
    limits: list[Limit | None] = [kind.settings.limit, *(match.limit for match in earlier if match.progress.next_k)]
    if caller.needs_approval and not (kind.run.approved_by and added.limit in limits):
        _wait(kind.db, kind.run, added.progress.id, "The verification waits for a maintainer's approval.")


def _wait(db: Connection, run: Run, verification_id: int, text: str) -> None:
    run.unapproved = verification_id
    events.record(db, run.id, None, EventKind.AWAITS_APPROVAL, text)


def refuse_if_waiting(run: Run, action: str) -> None:
    if run.awaits_approval:
        how = f"A maintainer or an admin can give it on the run's page, or with `thetatune run approve {run.id}`."
        raise Conflict(f"Run {run.id} waits for approval, and can't be {action}. {how}")


def approve(db: Connection, caller: Caller, run_id: int) -> None:
    """Of two maintainers who approve at once, the second changes nothing."""
    run = read_run(db, run_id)
    if run.awaits_approval:
        run.unapproved, run.approved_by = None, caller.name
        events.record(db, run.id, caller, EventKind.APPROVED, "Approved.")
    elif not run.approved_by:
        raise Conflict(f"Run {run.id} is {run.status}, and doesn't wait for approval.")


def note_stop(run: Run, caller: Caller) -> None:
    """To stop someone else's run is to refuse it, so its forks and verifications need approval again."""
    run.unapproved = None
    if caller.account_id != run.owner_id:
        run.approved_by = None
