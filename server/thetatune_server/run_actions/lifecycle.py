"""What a run's owner can do to it as a whole."""

from sqlalchemy import Connection

from thetatune.protocol.fields import MAX_PAIRS
from thetatune.protocol.launch import RunChanges
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Invalid
from thetatune_server.matches import checks, match_counts, verifications
from thetatune_server.runs import contributions, events, open_pairs
from thetatune_server.runs.config import config_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import Run, lock_own_run, save_run
from thetatune_server.runs.tuner_limits import require_allowed, require_room_to_play
from thetatune_server.storage import schema


def pause(db: Connection, caller: Caller, run_id: int) -> None:
    """No more pairs are handed out. Those that are out still count."""
    run = lock_own_run(db, caller, run_id)
    if run.status == RunStatus.PAUSED:
        return
    if RunStatus(run.status).ended or run.halt:
        raise _wrong_state(run, "paused")
    run.halt = RunStatus.PAUSED
    _record_and_save(db, caller, run, EventKind.PAUSED, "Paused.")


def resume(db: Connection, caller: Caller, run_id: int, release: bool = False) -> None:
    """`release` frees the pairs that are out at once. Use it when their worker is known to be gone."""
    run = lock_own_run(db, caller, run_id)
    if run.status in (RunStatus.FINISHED, RunStatus.STOPPED):
        raise _wrong_state(run, "resumed")
    require_room_to_play(db, caller, run)
    if release:
        take_back_all(db, run)
    if run.halt in (RunStatus.PAUSED, RunStatus.FAILED):
        contributions.readmit_leavers(db, run.id)
        run.halt = run.error = None
        events.record(db, run.id, caller, EventKind.RESUMED, "Resumed.")
    save_run(db, run)


def stop(db: Connection, caller: Caller, run_id: int) -> None:
    """End the run permanently. Its values are final, and can still be exported, verified and forked."""
    run = lock_own_run(db, caller, run_id)
    if run.status == RunStatus.STOPPED:
        return
    if run.status == RunStatus.FINISHED:
        raise _wrong_state(run, "stopped")
    take_back_all(db, run)
    for verification in verifications.playing(db, run):
        verifications.close(db, run, verification, "cancelled", caller)
    run.halt, run.error = RunStatus.STOPPED, None
    played = verifications.main_pair_set(db, run)
    text = f"Stopped after {played.pairs_done:,} of {played.pairs:,} pairs."
    _record_and_save(db, caller, run, EventKind.STOPPED, text)


def fail(db: Connection, run: Run, error: str) -> None:
    take_back_all(db, run)
    if run.halt == RunStatus.STOPPED:  # only a verification was being played, and a stopped run stays stopped
        for verification in verifications.playing(db, run):
            verifications.close(db, run, verification, "cancelled")
    else:
        run.halt, run.error = RunStatus.FAILED, error
    _record_and_save(db, None, run, EventKind.FAILED, error)


def extend(db: Connection, caller: Caller, run_id: int, pairs: int) -> None:
    """Add pairs. The gains go on decaying by the launch's schedule, so they don't jump and the ledger replays."""
    run = lock_own_run(db, caller, run_id)
    if run.halt == RunStatus.STOPPED:
        raise _wrong_state(run, "extended")
    match = verifications.latest(db, run_id) if run.is_test else None
    total = (match or run).pairs + pairs
    if total > MAX_PAIRS:
        raise Invalid(f"a run can have {MAX_PAIRS:,} in all.", field="pairs")
    if run.status == RunStatus.FINISHED:
        require_room_to_play(db, caller, run)
    if match:
        match.pairs = total
        if verifications.is_decided(match, config_of(db, run)):
            raise Conflict(f"The SPRT of run {run_id} has ended, and more pairs can't change that. Fork the test.")
        match_counts.recount(db, run, match)
    else:
        if run.pairs_done == run.pairs:
            verifications.mark_stale(db, run, cancel=False)
        run.pairs = total
        checks.extend(db, run)
    _record_and_save(db, caller, run, EventKind.EXTENDED, f"Extended by {pairs:,} pairs, to {total:,}.")


def change(db: Connection, caller: Caller, run_id: int, changes: RunChanges) -> None:
    run = lock_own_run(db, caller, run_id)
    for limited in ("priority", "weight"):
        if (asked := getattr(changes, limited)) is not None and asked > getattr(run, limited):
            require_allowed(caller, limited, asked)
    if changes.weight:  # rescale its last lease's charge, which at the old weight could keep it waiting for days
        run.turn_end = run.turn_start + (run.turn_end - run.turn_start) * run.weight / changes.weight
    for field, value in changes.model_dump(exclude_none=True).items():
        if value != (old := getattr(run, field)):
            setattr(run, field, value)
            _record_and_save(db, caller, run, EventKind.CHANGED, f"Changed the {field} from {old} to {value}.")


def set_archived(db: Connection, caller: Caller, run_id: int, archived: bool) -> None:
    run = lock_own_run(db, caller, run_id)
    if archived:
        _require_ended(run, "archived")
    if archived != run.archived:
        run.archived = archived
        if archived:
            _record_and_save(db, caller, run, EventKind.ARCHIVED, "Archived.")
        else:
            _record_and_save(db, caller, run, EventKind.UNARCHIVED, "Taken from the archive.")


def delete(db: Connection, caller: Caller, run_id: int) -> None:
    run = lock_own_run(db, caller, run_id)
    _require_ended(run, "deleted")
    results = verifications.main_pair_set(db, run).pairs_done
    for table in reversed(schema.metadata.sorted_tables):
        if "run_id" in table.c and table is not schema.events:
            db.execute(table.delete().where(table.c.run_id == run_id))
    db.execute(schema.runs.delete().where(schema.runs.c.id == run_id))
    events.record(db, run_id, caller, EventKind.DELETED, f'Deleted "{run.name}" with its {results:,} results.')


def take_back_all(db: Connection, run: Run) -> None:
    pair_sets = verifications.PairSets(db, run)
    open_pairs.give_back(db, run, pair_sets.get, open_pairs.live_leases(db, run.id))
    pair_sets.save_verifications()


def _record_and_save(db: Connection, caller: Caller | None, run: Run, kind: EventKind, text: str) -> None:
    events.record(db, run.id, caller, kind, text)
    save_run(db, run)


def _require_ended(run: Run, action: str) -> None:
    if not RunStatus(run.status).ended:
        raise Conflict(f"Run {run.id} is {run.status}. Stop it before it is {action}.")


def _wrong_state(run: Run, action: str) -> Conflict:
    state = run.halt or run.status
    advice = " Fork it to go on from its values." if state == RunStatus.STOPPED else ""
    return Conflict(f"Run {run.id} has {state}, and can't be {action}.{advice}")
