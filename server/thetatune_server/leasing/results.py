"""Applying a worker's report."""

import time

from sqlalchemy import Connection

from thetatune.protocol.leases import Receipt, Report, Result
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.playable import NewResults
from thetatune_server.leasing import expiry
from thetatune_server.leasing.fault_records import note_faults
from thetatune_server.leasing.lease_actions import receipt
from thetatune_server.run_actions import stages
from thetatune_server.runs import contributions, ledger, open_pairs
from thetatune_server.runs.contributions import note_engine
from thetatune_server.runs.open_pairs import LeaseRow, Slot
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run


def report(db: Connection, caller: Caller, lease_id: int, message: Report, seconds: float) -> Receipt:
    """Count the results that are new, and renew the lease for `seconds`. Changes to the run save themselves."""
    (run, lease), now = open_pairs.lock_own_lease(db, caller, lease_id), time.time()
    _require_pairs_of(lease, message.results)
    playing = kind_of(db, run).playable(lease.verification_id)  # a tune, a match or a check
    contribution = contributions.get(db, run.id, lease.worker_id)
    if not playing.is_open or lease.id <= contribution.void_through:  # it has ended, or the worker was purged
        open_pairs.give_back(db, run, [lease])
        return receipt(lease)

    expiry.renew(lease, now, seconds)
    counting = _take_open_pairs(db, run, playing.progress, lease, message.results, now)
    if not counting:
        return receipt(lease)

    _note_times(run, playing.progress, lease, message, len(counting), now, seconds)
    for side in playing.config.sides:
        if engine := getattr(message, side):
            note_engine(db, run, contribution, side, engine, now)
    note_faults(playing, lease.worker_id, counting, now)
    contribution.last_seen, contribution.forfeits = now, 0
    is_built = any(engine.git for engine in playing.config.settings.engines.values())
    if is_built and not (contribution.pairs or contribution.verification_pairs or contribution.purged):
        contribution.first_seen = now  # so that its rate leaves its build out
    run.note_results(len(counting), now, after_builds=is_built)

    results = ledger.Results.of(list(counting), list(counting.values()))
    new = NewResults(results, [result.digest for result in counting.values()], lease, contribution, now)
    pair_keys = playing.pair_keys(new)
    ledger.add_report(db, run, lease, results, pair_keys, now)
    playing.apply(new, pair_keys)
    if not playing.is_open:
        stages.launch_next_if_due(db, run)
    return receipt(lease, len(results)) if playing.is_open else Receipt(counted=len(results))


def _require_pairs_of(lease: LeaseRow, results: list[Result]) -> None:
    for index, result in enumerate(results):
        if not 0 <= result.id - lease.first_pair_id < len(lease.slots):
            raise Invalid(f"{result.id} is not a pair of lease {lease.id}.", field=f"results[{index}].id")


def _take_open_pairs(
    db: Connection, run: Run, pair_set: PairSet, lease: LeaseRow, results: list[Result], now: float
) -> dict[int, Result]:
    """Save the pairs as reported. Returns the results whose k was still open, by that k, in the order given."""
    slots, lease_ks = bytearray(lease.slots), lease.ks
    fresh, late = {}, []
    for result in results:
        slot = result.id - lease.first_pair_id
        if slots[slot] != Slot.REPORTED:
            fresh[lease_ks[slot]] = result
            if slots[slot] == Slot.LOST:
                late.append(lease_ks[slot])
            slots[slot] = Slot.REPORTED
    if len(fresh) > len(late):
        lease.reported_at = now
    open_pairs.save_reported(db, run, pair_set, lease, slots)
    closed = set(late) - open_pairs.claim(db, run, pair_set, late)
    return {k: result for k, result in fresh.items() if k not in closed}


def _note_times(
    run: Run, pair_set: PairSet, lease: LeaseRow, message: Report, pairs: int, now: float, seconds: float
) -> None:
    """Late results count, or an estimate that is too short would stay so. They are capped: one may be days late."""
    if (age := now - lease.created_at) >= 0 and not lease.redated:
        turnaround = min(age, 2 * expiry.overdue_after(pair_set, seconds))
        pair_set.note_turnaround(turnaround, pairs)
        run.note_pair_seconds(min(message.pair_seconds or turnaround, age), pairs)
