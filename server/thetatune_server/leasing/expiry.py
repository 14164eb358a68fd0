"""Taking pairs back from workers that have vanished or fallen far behind. Their late results may still count."""

from sqlalchemy import Connection

from thetatune_server.runs import contributions, open_pairs
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run
from thetatune_server.runs.verifications import PairSets

OVERDUE_TURNAROUNDS = 3  # a pair is overdue after this many times the usual wait for a result
MIN_OVERDUE_SECONDS = 10.0
OVERDUE_LEASE_LENGTHS = 5  # used instead, until a first result shows what is usual


def expire_leases(db: Connection, run: Run, pair_sets: PairSets, now: float) -> bool:
    """Free the pairs of expired leases. Returns whether any was due to expire; then save `run` and `pair_sets`."""
    if run.next_expiry is None or run.next_expiry > now:
        return False
    expiries = []
    for lease in open_pairs.live_leases(db, run.id):
        if lease.expires_at > now:
            expiries.append(lease.expires_at)
        else:
            open_pairs.give_back(db, pair_sets[lease.verification_id], lease)
            contributions.note_lost_lease(db, run.id, lease.worker_id)
    run.next_expiry = min(expiries, default=None)
    return True


def overdue_after(pair_set: PairSet, lease_seconds: float) -> float:
    """How many seconds a pair may be out before it is overdue."""
    if pair_set.turnaround is None:
        return OVERDUE_LEASE_LENGTHS * lease_seconds
    return max(MIN_OVERDUE_SECONDS, OVERDUE_TURNAROUNDS * pair_set.turnaround)


def free_overdue(
    db: Connection, run: Run, pair_set: PairSet, worker_id: int, proven: bool, wanted: int, cutoff: float
) -> int:
    """Free up to `wanted` overdue pairs for a worker that would otherwise be idle. Returns how many were freed.

    A lease is overdue if it was granted before `cutoff` and has reported nothing since then. Once every pair has been
    handed out, being granted before `cutoff` is enough.

    A worker that never reports could keep its leases recent by taking the same pairs again. So if the whole run has had
    no result since `cutoff`, a proven worker may also take the pairs of any unproven one.
    """
    all_handed_out, freed = pair_set.pairs_done + pair_set.pairs_out == pair_set.pairs, 0
    from_unproven = proven and run.recent_at < cutoff
    for lease in open_pairs.live_leases(db, run.id, created_before=None if from_unproven else cutoff):
        if lease.verification_id != pair_set.verification_id or lease.worker_id == worker_id:
            continue
        if (lease.created_at if all_handed_out else lease.reported_at) < cutoff or (from_unproven and lease.on_trial):
            # Take its last pairs, which its worker is least likely to have started.
            ks = set(open_pairs.held_ks(lease)[freed - wanted :])
            open_pairs.give_back(db, pair_set, lease, ks)
            if not lease.held:
                contributions.note_lost_lease(db, run.id, lease.worker_id)
            if (freed := freed + len(ks)) == wanted:
                break
    return freed
