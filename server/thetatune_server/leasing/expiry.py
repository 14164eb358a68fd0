"""Taking pairs back from workers that have vanished or fallen far behind. Their late results may still count."""

from sqlalchemy import Connection

from thetatune_server.runs import contributions, open_pairs
from thetatune_server.runs.run import Run
from thetatune_server.runs.stage import Stage
from thetatune_server.runs.verifications import Stages

PATIENCE = 3  # times a pair's usual turnaround
MIN_PATIENCE_SECONDS = 10.0
FIRST_PATIENCE = 5  # times a lease's length, until a first result shows what is usual


def expire_leases(db: Connection, run: Run, stages: Stages, now: float) -> bool:
    """Says whether it was time to look, in which case the run and its stages need saving."""
    if run.next_expiry is None or run.next_expiry > now:
        return False
    alive = []
    for lease in open_pairs.live_leases(db, run.id):
        if lease.expires_at > now:
            alive.append(lease.expires_at)
        else:
            open_pairs.give_back(db, stages[lease.verification_id], lease)
            contributions.note_forfeit(db, run.id, lease.worker_id)
    run.next_expiry = min(alive, default=None)
    return True


def patience(stage: Stage, lease_seconds: float) -> float:
    """How many seconds a pair may be out before it is overdue."""
    usual = stage.turnaround
    return FIRST_PATIENCE * lease_seconds if usual is None else max(MIN_PATIENCE_SECONDS, PATIENCE * usual)


def overtake(db: Connection, run: Run, stage: Stage, worker_id: int, trusted: bool, wanted: int, since: float) -> int:
    """Free up to this many overdue pairs for a worker that would otherwise be idle. Says how many.

    A lease from before `since` is overdue at the end of a stage, and before that if it has also gone silent. A worker
    that never reports can keep its leases young by taking the same pairs again, so in a run that has had no result
    since then, a trusted worker overtakes any lease that is on trial.
    """
    ending, freed = stage.pairs_done + stage.pairs_out == stage.pairs, 0
    takes_trials = trusted and run.recent_at < since
    for lease in open_pairs.live_leases(db, run.id, created_before=None if takes_trials else since):
        if lease.verification_id != stage.verification_id or lease.worker_id == worker_id:
            continue
        if (lease.created_at if ending else lease.reported_at) < since or (takes_trials and lease.on_trial):
            ks = set(open_pairs.held_ks(lease)[freed - wanted :])  # the last, which its worker is least likely to be on
            open_pairs.give_back(db, stage, lease, ks)
            if not lease.held:
                contributions.note_forfeit(db, run.id, lease.worker_id)
            if (freed := freed + len(ks)) == wanted:
                break
    return freed
