"""What a run's owner can do to it as a whole."""

from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.fields import MAX_PAIRS
from thetatune.protocol.launch import RunChanges, VerificationRequest, WorkerSelection
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Invalid
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Kind
from thetatune_server.run_actions import approval, stages
from thetatune_server.runs import contributions, events, open_pairs
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import Run, controlled_run, own_run, read_run
from thetatune_server.runs.tuner_limits import require_allowed, require_room_to_play
from thetatune_server.storage import schema
from thetatune_server.uploads import networks

MAX_VERIFICATIONS = 100  # for one run; the one that follows the tune starts regardless


def pause(db: Connection, caller: Caller, run_id: int) -> None:
    """No more pairs are handed out. Those that are out still count."""
    run = controlled_run(db, caller, run_id)
    if run.status == RunStatus.PAUSED:
        return
    if RunStatus(run.status).ended or run.halt:
        raise _wrong_state(run, "paused")
    run.halt = RunStatus.PAUSED
    events.record(db, run.id, caller, EventKind.PAUSED, "Paused.")


def resume(db: Connection, caller: Caller, run_id: int, release: bool = False) -> None:
    """`release` frees the pairs that are out at once. Use it when their worker is known to be gone."""
    run = controlled_run(db, caller, run_id)
    approval.refuse_if_waiting(run, "resumed")
    if stages.next_is_due(kind := kind_of(db, run)):  # it was refused when the run passed
        require_room_to_play(db, caller, run)
        stages.launch_next(kind)
        return
    if run.status in (RunStatus.FINISHED, RunStatus.STOPPED):
        raise _wrong_state(run, "resumed")
    _require_playable(db, caller, run)
    if release:
        _take_back_all(db, run)
    if run.halt in (RunStatus.PAUSED, RunStatus.FAILED):
        contributions.readmit_leavers(db, run.id)
        run.halt = run.error = None
        events.record(db, run.id, caller, EventKind.RESUMED, "Resumed.")
        stages.launch_next_if_due(db, run)


def stop(db: Connection, caller: Caller, run_id: int) -> None:
    """End the run permanently. Its values are final, and can still be exported, verified and forked."""
    run = controlled_run(db, caller, run_id)
    if run.status == RunStatus.STOPPED:
        return
    if run.status == RunStatus.FINISHED:
        raise _wrong_state(run, "stopped")
    _take_back_all(db, run)
    (kind := kind_of(db, run)).cancel_matches(caller)
    run.halt, run.error = RunStatus.STOPPED, None
    approval.note_stop(run, caller)
    played = kind.main.progress
    text = f"Stopped after {played.pairs_done:,} of {played.pairs:,} pairs."
    events.record(db, run.id, caller, EventKind.STOPPED, text)


def fail(db: Connection, run: Run, error: str) -> None:
    _take_back_all(db, run)
    if run.halt == RunStatus.STOPPED:  # only a verification was being played, and a stopped run stays stopped
        kind_of(db, run).cancel_matches(None)
    else:
        run.halt, run.error = RunStatus.FAILED, error
    events.record(db, run.id, None, EventKind.FAILED, error)


def extend(db: Connection, caller: Caller, run_id: int, pairs: int) -> None:
    run = own_run(db, caller, run_id)
    if run.halt == RunStatus.STOPPED:
        raise _wrong_state(run, "extended")
    total = (kind := kind_of(db, run)).main.progress.pairs + pairs
    if total > MAX_PAIRS:
        raise Invalid(f"a run can have {MAX_PAIRS:,} in all.", field="pairs")
    if run.status == RunStatus.FINISHED:
        _require_playable(db, caller, run)
    kind.extend(total)
    events.record(db, run.id, caller, EventKind.EXTENDED, f"Extended by {pairs:,} pairs, to {total:,}.")


def request_verification(db: Connection, caller: Caller, run_id: int, request: VerificationRequest) -> None:
    run = (kind := verifiable_run(db, caller, run_id)).run
    approval.refuse_if_waiting(run, "verified")
    if request.limit and kind.settings.engine.referee:
        raise Invalid(f"run {run_id} is played by a referee, which takes no limit.", field="limit")
    _require_playable(db, caller, run)
    if run.halt == RunStatus.FAILED:
        raise Conflict(f"Run {run_id} has failed. Mend the cause and resume it first.")
    if len(kind.listed_matches()) >= MAX_VERIFICATIONS:
        raise Conflict(f"A run can have {MAX_VERIFICATIONS} verifications.")
    kind.verify(caller, request)
    approval.check_verification(kind, caller)


def cancel_verification(db: Connection, caller: Caller, run_id: int, verification_id: int) -> None:
    match = verifiable_run(db, caller, run_id).listed_match(verification_id)
    if match.progress.status == "finished":
        raise Conflict(f"Verification {verification_id} has finished.")
    if match.progress.status == "playing":
        match.close("cancelled", caller)


def change(db: Connection, caller: Caller, run_id: int, changes: RunChanges) -> None:
    run = controlled_run(db, caller, run_id)
    if changes.name not in (None, run.name):
        own_run(db, caller, run_id)
    for limited in ("priority", "weight"):
        if (asked := getattr(changes, limited)) is not None and asked > getattr(run, limited):
            require_allowed(caller, limited, asked)
    if changes.weight:  # rescale its last lease's charge, which at the old weight could keep it waiting for days
        run.turn_end = run.turn_start + (run.turn_end - run.turn_start) * run.weight / changes.weight
    for field, value in changes.model_dump(exclude_none=True).items():
        if value != (old := getattr(run, field)):
            setattr(run, field, value)
            events.record(db, run.id, caller, EventKind.CHANGED, f"Changed the {field} from {old} to {value}.")


def readmit(db: Connection, caller: Caller, run_id: int, selection: WorkerSelection) -> None:
    contributions.readmit(db, caller, run_id, selection)
    stages.launch_next_if_due(db, read_run(db, run_id))


def set_archived(db: Connection, caller: Caller, run_id: int, archived: bool) -> None:
    run = own_run(db, caller, run_id)
    if archived:
        _require_ended(run, "archived")
    if archived != run.archived:
        run.archived = archived
        done = (EventKind.ARCHIVED, "Archived.") if archived else (EventKind.UNARCHIVED, "Taken from the archive.")
        events.record(db, run.id, caller, *done)


def delete(db: Connection, caller: Caller, run_id: int) -> None:
    run = own_run(db, caller, run_id)
    _require_ended(run, "deleted")
    results = kind_of(db, run).main.progress.pairs_done
    for table in reversed(schema.metadata.sorted_tables):
        if "run_id" in table.c and table is not schema.events:
            db.execute(table.delete().where(table.c.run_id == run_id))
    db.execute(schema.runs.delete().where(schema.runs.c.id == run_id))
    events.record(db, run_id, caller, EventKind.DELETED, f'Deleted "{run.name}" with its {results:,} results.')


def verifiable_run(db: Connection, caller: Caller, run_id: int) -> Kind[Any]:
    if (kind := kind_of(db, own_run(db, caller, run_id))).main.IS_MATCH:
        what = f"Run {kind.run.id} is a {kind.run.kind}, so it has no values to verify."
        raise Conflict(f"{what} Stop the run to end its match, or fork it to play it again.")
    return kind


def _require_playable(db: Connection, caller: Caller, run: Run) -> None:
    """For a run that may have ended or been paused, and is about to play again."""
    require_room_to_play(db, caller, run)
    networks.require_kept(db, run.id)


def _take_back_all(db: Connection, run: Run) -> None:
    open_pairs.give_back(db, run, open_pairs.live_leases(db, run.id))


def _require_ended(run: Run, action: str) -> None:
    if not RunStatus(run.status).ended:
        raise Conflict(f"Run {run.id} is {run.status}. Stop it before it is {action}.")


def _wrong_state(run: Run, action: str) -> Conflict:
    state = run.halt or run.status
    advice = " Fork it to go on from its values." if state == RunStatus.STOPPED else ""
    return Conflict(f"Run {run.id} has {state}, and can't be {action}.{advice}")
