"""Taking pairs back from workers that have vanished or fallen far behind. Their late results may still count."""

from sqlalchemy import Connection

from thetatune_server.fleet import contributions, holdings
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
    for lease in holdings.live_leases(db, run.id):
        if lease.expires_at > now:
            alive.append(lease.expires_at)
        else:
            holdings.give_back(db, stages[lease.verification_id], lease)
            contributions.note_forfeit(db, run.id, lease.worker_id)
    run.next_expiry = min(alive, default=None)
    return True


def overtake(
    db: Connection, run_id: int, stage: Stage, worker_id: int, wanted: int, now: float, lease_seconds: float
) -> int:
    """Free up to this many overdue pairs for a worker that would otherwise be idle. Says how many.

    At the end of a stage any old lease is overdue. Before that, only one that has also gone silent.
    """
    usual = stage.turnaround
    patience = FIRST_PATIENCE * lease_seconds if usual is None else max(MIN_PATIENCE_SECONDS, PATIENCE * usual)
    ending, freed = stage.pairs_done + stage.pairs_out == stage.pairs, 0
    for lease in holdings.live_leases(db, run_id, created_before=now - patience):
        if lease.verification_id != stage.verification_id or lease.worker_id == worker_id:
            continue
        if ending or lease.reported_at < now - patience:
            ks = set(holdings.held_ks(lease)[freed - wanted :])  # the last, which its worker is least likely to be on
            holdings.give_back(db, stage, lease, ks)
            if not lease.held:
                contributions.note_forfeit(db, run_id, lease.worker_id)
            if (freed := freed + len(ks)) == wanted:
                break
    return freed
