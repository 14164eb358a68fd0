"""Taking pairs back from workers that have vanished or fallen far behind. Their late results may still count.

Leases are dated by the wall clock, which can step back. Such leases then lie in the future, and are dated afresh.
"""

import time

from sqlalchemy import Connection

from thetatune_server.runs import contributions, matches, open_pairs
from thetatune_server.runs.open_pairs import BATCH, LeaseRow
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run

TOLERANCE_SECONDS = 5.0  # the clocks of two servers may differ by this much


class _StepDetector:
    """Compares the wall clock with the monotonic one, to tell how far it has stepped back."""

    def __init__(self) -> None:
        self._lead: float | None = None
        self._step = 0.0
        self._noticed_at = 0.0

    def last_step(self, now: float) -> float:
        """In seconds. It is 0 once the clock has made the step up, and after a restart."""
        steady = time.monotonic()
        lead, self._lead = self._lead, now - steady
        if lead is not None and lead - self._lead > TOLERANCE_SECONDS:
            self._step, self._noticed_at = lead - self._lead, steady
        return self._step if steady - self._noticed_at < self._step else 0.0


last_step = _StepDetector().last_step


def latest_expiry(now: float, lease_seconds: float) -> float:
    """A lease of this length that expires after this was dated before the clock stepped back."""
    return now + lease_seconds + TOLERANCE_SECONDS


def renew(lease: LeaseRow, now: float, lease_seconds: float) -> None:
    """A lease never gets shorter when the pace does, since its worker times its heartbeats by its first length."""
    redate_if_ahead(lease, now, lease_seconds)
    lease.seconds = max(lease.seconds, lease_seconds)
    lease.expires_at = now + lease.seconds


def redate_if_ahead(lease: LeaseRow, now: float, lease_seconds: float) -> bool:
    """Move a lease's times back with the clock. If the step is unknown, it counts as just renewed."""
    step, seconds = last_step(now), lease.seconds or lease_seconds
    if ahead := lease.expires_at > latest_expiry(now, seconds):
        step = max(step, lease.expires_at - now - seconds)
        lease.created_at, lease.reported_at = min(lease.created_at - step, now), min(lease.reported_at - step, now)
        lease.expires_at, lease.redated = lease.expires_at - step, True
    return ahead


OVERDUE_TURNAROUNDS = 3  # a pair is overdue after this many times the usual wait for a result
MIN_OVERDUE_SECONDS = 10.0
OVERDUE_LEASE_LENGTHS = 5  # used instead, until a first result shows what is usual


def expiry_is_due(next_expiry: float | None, now: float, lease_seconds: float) -> bool:
    """Whether a lease of the run may have expired, or the clock has stepped back."""
    if next_expiry is None:
        return False
    clock_stepped_back = next_expiry > latest_expiry(now, lease_seconds)
    return next_expiry <= now or clock_stepped_back


def expire_leases(db: Connection, run: Run, now: float, lease_seconds: float, wanted: int) -> bool:
    """Free enough expired leases for `wanted` pairs; later requests free the rest. Returns whether any was due."""
    if not expiry_is_due(run.next_expiry, now, lease_seconds):
        return False
    batch = {"run_id": run.id, "count": max(BATCH, wanted)}
    far_off = open_pairs.EXPIRING_AFTER.all(db, **batch, time=latest_expiry(now, lease_seconds))
    dated_in_future = [lease for lease in far_off if redate_if_ahead(lease, now, lease_seconds)]  # or just long
    for lease in dated_in_future:
        open_pairs.save_lease(db, lease)
    expired = open_pairs.EXPIRED.all(db, **batch, time=now)
    open_pairs.give_back(db, run, expired)
    losers = [lease.worker_id for lease in expired if matches.leasable(db, run, lease.verification_id)]
    contributions.note_lost_leases(db, run.id, losers)
    run.next_expiry = now if len(dated_in_future) == batch["count"] else open_pairs.first_expiry(db, run.id)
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
    all_handed_out = pair_set.pairs_done + pair_set.pairs_out == pair_set.pairs
    batch = {"run_id": run.id, "verification_id": pair_set.verification_id, "count": BATCH}
    found = (open_pairs.GRANTED_BEFORE if all_handed_out else open_pairs.SILENT_SINCE).all(db, **batch, time=cutoff)
    if proven and run.recent_at < cutoff:
        found += open_pairs.OF_UNPROVEN_WORKERS.all(db, **batch)
    overdue = {lease.id: lease for lease in found if lease.worker_id != worker_id}.values()
    ks: set[int] = set()
    for lease in overdue:
        if len(ks) < wanted:  # take its last pairs, which its worker is least likely to have started
            ks.update(open_pairs.held_ks(lease)[len(ks) - wanted :])
    open_pairs.give_back(db, run, overdue, ks)
    contributions.note_lost_leases(db, run.id, [lease.worker_id for lease in overdue if not lease.held])
    return len(ks)
