"""Pairs that were handed out and have no result yet. Each is held by one lease or is free to be leased again.

Only these functions move a pair between those states. The caller must hold the run's lock.
What a lease or a report calls here reads a bounded number of leases, through an index.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, func, select, text

from thetatune.arrays import Integers
from thetatune.stats.audit_tune import WHOLE_ACCOUNT
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, NotFound
from thetatune_server.runs import matches
from thetatune_server.runs.free_pairs import FreePairs
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import RUNS, Run
from thetatune_server.storage.prepared import Prepared, Query, Rows, matches_param
from thetatune_server.storage.schema import (
    LIVE,
    LIVE_BY_AGE,
    LIVE_BY_SILENCE,
    LIVE_OF_WORKER,
    LIVE_ON_TRIAL,
    leases,
    reissued_pairs,
)

BATCH = 100  # the most leases that a request reads, unless it asks for more pairs than this


class Slot(IntEnum):
    """What has become of one pair of a lease."""

    HELD = 0
    LOST = 1  # given back, expired or handed to another worker; a late result counts if the k is still open
    REPORTED = 2


@dataclass
class LeaseRow:
    id: int
    run_id: int
    verification_id: int
    worker_id: int
    account_id: int
    first_pair_id: int  # random, so that a report meant for another database or an older backup fits no lease
    on_trial: bool  # its worker was not proven when it was granted: see leasing/scheduler.py
    held: int  # how many of its slots are HELD
    created_at: float
    reported_at: float
    expires_at: float
    slots: bytes  # a `Slot` for each pair
    packed_ks: bytes
    memo: bytes  # what the optimiser's `ask` left for its `tell`
    redated: bool = False  # its times were moved after the clock stepped back, so its age is only a guess
    seconds: float = 0.0  # how long it lasts from each renewal, or 0 if that wasn't stored

    @property
    def ks(self) -> list[int]:
        ks: list[int] = np.frombuffer(self.packed_ks, "<u4").tolist()
        return ks

    def set_slots(self, slots: bytearray) -> None:
        self.slots, self.held = bytes(slots), slots.count(Slot.HELD)


def pack_ks(ks: Sequence[int]) -> bytes:
    return np.array(ks, "<u4").tobytes()


class InFlight(NamedTuple):
    workers: int
    pairs: int


LEASES = Rows(leases, LeaseRow)
_SAVE = LEASES.update_all_but("run_id", "verification_id", "worker_id", "account_id", "packed_ks", "memo")
_BY_ID = LEASES.query(LEASES.select().where(matches_param(leases.c.id)))
# Memos can be long, and only a lease's own report needs one.
_WITHOUT_MEMO = [c if c.name != "memo" else bindparam("no_memo", b"") for c in LEASES.select().selected_columns]
_OF_RUN = select(*_WITHOUT_MEMO).where(matches_param(leases.c.run_id))


def _first_by(column: Any, *conditions: Any) -> Query[LeaseRow]:
    return LEASES.query(_OF_RUN.where(*conditions).order_by(column).limit(bindparam("count")))


_time, _IN_PAIR_SET = bindparam("time", type_=leases.c.created_at.type), matches_param(leases.c.verification_id)
# Each of these takes a `run_id` and a `count`. Those of one pair set take its `verification_id`.
EXPIRED = _first_by(leases.c.expires_at, LIVE, leases.c.expires_at <= _time)
EXPIRING_AFTER = _first_by(leases.c.expires_at, LIVE, leases.c.expires_at > _time)
GRANTED_BEFORE = _first_by(leases.c.created_at, LIVE_BY_AGE, _IN_PAIR_SET, leases.c.created_at < _time)
SILENT_SINCE = _first_by(leases.c.reported_at, LIVE_BY_SILENCE, _IN_PAIR_SET, leases.c.reported_at < _time)
OF_UNPROVEN_WORKERS = _first_by(leases.c.created_at, LIVE_ON_TRIAL, _IN_PAIR_SET)
_OLDEST = _first_by(leases.c.created_at, LIVE_BY_AGE, _IN_PAIR_SET)
# Not min(): with stale statistics, PostgreSQL would read every live lease for that.
_FIRST_EXPIRY = _first_by(leases.c.expires_at, LIVE)
_ALL_LIVE = LEASES.query(_OF_RUN.where(LIVE))
_OF_WORKER = LEASES.query(_OF_RUN.where(LIVE_OF_WORKER, matches_param(leases.c.worker_id)))
_WORKERS_OUT = Prepared(select(func.count(leases.c.worker_id.distinct())).where(matches_param(leases.c.run_id), LIVE))
_OTHERS = (
    f"SELECT 1 FROM leases WHERE {LIVE_OF_WORKER} AND run_id = :run_id AND worker_id = :worker_id "
    "AND first_pair_id <> :first_pair_id LIMIT 1"  # unlike its id, a lease has this before it is stored
)
_ANOTHER_OF_WORKER = Prepared(text(_OTHERS))
# These two save PostgreSQL a round trip in every request.
_SAVE_AND_FIND_ANOTHER = Prepared(_SAVE.statement.returning(text(f"({_OTHERS})")))
_ADD_AND_FIND_ANOTHER = Prepared(LEASES.insert_statement.returning(text(f"({_OTHERS})")))

_REISSUE = Prepared(
    text(
        "INSERT INTO reissued_pairs (run_id, verification_id, k, lease_id) "
        "VALUES (:run_id, :verification_id, :k, :lease_id) "
        "ON CONFLICT (run_id, verification_id, k) DO UPDATE SET lease_id = excluded.lease_id"
    )
)
_LAST_LEASE_OF_PAIR = Prepared(
    select(reissued_pairs.c.lease_id).where(*map(matches_param, reissued_pairs.primary_key.columns))
)


def own_lease(db: Connection, caller: Caller, lease_id: int) -> LeaseRow:
    if (lease := _BY_ID.first(db, id=lease_id)) is None:
        raise NotFound(f"There is no lease {lease_id}.")
    if lease.account_id != caller.account_id and not caller.admin_token:
        raise Forbidden(f"Lease {lease_id} is another account's.")
    return lease


def lock_own_lease(db: Connection, caller: Caller, lease_id: int) -> tuple[Run, LeaseRow]:
    run, lease = RUNS.lock_guard_of(db, lambda: own_lease(db, caller, lease_id), "run_id")
    assert run, "a run's leases are deleted with it"
    return run, lease


def save_lease(db: Connection, lease: LeaseRow) -> None:
    _SAVE.run(db, vars(lease))


def live_leases(db: Connection, run_id: int) -> list[LeaseRow]:
    """All the leases that hold pairs. There may be very many, so this is only for what a run's owner asks."""
    return _ALL_LIVE.all(db, run_id=run_id)


def leases_of_worker(db: Connection, run_id: int, worker_id: int) -> list[LeaseRow]:
    return _OF_WORKER.all(db, run_id=run_id, worker_id=worker_id)


def first_expiry(db: Connection, run_id: int) -> float | None:
    lease = _FIRST_EXPIRY.first(db, run_id=run_id, count=1)
    return lease.expires_at if lease else None


def in_flight(db: Connection, run: Run, now: float) -> InFlight:
    """Who is playing the run and its matches. It needs no lock.

    Beyond BATCH leases it gives the run's counters, which include expired leases until a worker next asks for pairs.
    """
    pair_sets = {pair_set.verification_id: pair_set for pair_set in (run, *matches.playing(db, run))}
    many = run.workers_out >= BATCH and (run.next_expiry or 0) > now
    if many or len(found := EXPIRING_AFTER.all(db, run_id=run.id, time=now, count=BATCH)) == BATCH:
        pairs = sum(pair_set.pairs_out for pair_set in pair_sets.values())
        return InFlight(min(run.workers_out, pairs), pairs)
    found = [lease for lease in found if lease.verification_id in pair_sets]
    return InFlight(len({lease.worker_id for lease in found}), sum(lease.held for lease in found))


def draw(db: Connection, run_id: int, pair_set: PairSet, count: int) -> tuple[list[int], list[int]]:
    """Take up to `count` k's for `add_lease`: free ones first, then those that were never handed out."""
    free_ks = FreePairs(db, run_id, pair_set.verification_id).take_lowest(count) if pair_set.pairs_free else []
    new_ks = list(range(pair_set.next_k, min(pair_set.next_k + count - len(free_ks), pair_set.pairs)))
    pair_set.next_k += len(new_ks)
    pair_set.pairs_out += len(free_ks) + len(new_ks)
    return free_ks, new_ks


def add_lease(db: Connection, run: Run, lease: LeaseRow, reissued: Iterable[int]) -> None:
    """`reissued` are those of its k's that were free."""
    ((lease.id, has_another),) = _ADD_AND_FIND_ANOTHER.all(db, **vars(lease))
    holder = {"run_id": run.id, "verification_id": lease.verification_id, "lease_id": lease.id}
    _REISSUE.run_many(db, [holder | {"k": k} for k in reissued])
    _count_on_trial(db, run.id, [(lease, lease.held)])
    run.workers_out += not has_another
    run.next_expiry = min(run.next_expiry or lease.expires_at, lease.expires_at)


def save_reported(db: Connection, run: Run, pair_set: PairSet, lease: LeaseRow, slots: bytearray) -> None:
    """Save a lease in which some `slots` have become REPORTED."""
    reported = lease.held - slots.count(Slot.HELD)
    lease.set_slots(slots)
    pair_set.pairs_out -= reported
    ((has_another,),) = _SAVE_AND_FIND_ANOTHER.all(db, **vars(lease))
    run.workers_out -= bool(reported and not lease.held and not has_another)
    _count_on_trial(db, run.id, [(lease, -reported)])


def free(db: Connection, run_id: int, pair_set: PairSet, ks: Sequence[int] | Integers) -> None:
    FreePairs(db, run_id, pair_set.verification_id).add(ks)


def give_back(db: Connection, run: Run, given: Iterable[LeaseRow], ks: Collection[int] | None = None) -> None:
    """Free all the pairs that these leases hold, or only those among `ks`."""
    for verification_id, lost in _mark_lost(db, run, given, ks).items():
        if pair_set := matches.leasable(db, run, verification_id):
            pair_set.pairs_out -= len(lost)
            free(db, run.id, pair_set, lost)


def held_ks(lease: LeaseRow) -> list[int]:
    return [k for k, slot in zip(lease.ks, lease.slots, strict=True) if slot == Slot.HELD]


def claim(db: Connection, run: Run, pair_set: PairSet, ks: Sequence[int], in_bulk: bool = False) -> set[int]:
    """Take those of `ks` that are still open, whether free or held by a lease. The caller must count their results.

    Each of `ks` must have been freed once. `in_bulk` reads all the live leases, in place of looking each k up.
    """
    key = {"run_id": run.id, "verification_id": pair_set.verification_id}
    claimed = set(FreePairs(db, **key).take(ks) if ks else ())
    if missing := set(ks) - claimed:
        if in_bulk:
            holders = [lease for lease in live_leases(db, run.id) if lease.verification_id == pair_set.verification_id]
        else:
            ids = {lease_id for k in missing for (lease_id,) in _LAST_LEASE_OF_PAIR.all(db, **key, k=k)}
            holders = [lease for lease_id in ids for lease in _BY_ID.all(db, id=lease_id)]
        lost = _mark_lost(db, run, holders, missing)[pair_set.verification_id]
        pair_set.pairs_out -= len(lost)
        claimed.update(lost)
    return claimed


def close_all(db: Connection, run: Run, match: PairSet) -> None:
    """Close the open pairs of a match that has ended. No later result counts.

    Leases beyond the first BATCH are emptied one by one, when they report, send a heartbeat or expire.
    """
    _mark_lost(db, run, _OLDEST.all(db, run_id=run.id, verification_id=match.verification_id, count=BATCH))
    FreePairs(db, run.id, match.verification_id).clear()
    match.pairs_out = 0


def reopen(db: Connection, run: Run, match: PairSet, counted_ks: Integers) -> None:
    """Free every pair of a match that was handed out, has no result, and is held by no lease."""
    held = [
        k for each in live_leases(db, run.id) if each.verification_id == match.verification_id for k in held_ks(each)
    ]
    is_free = np.ones(match.next_k, dtype=np.bool_)
    is_free[counted_ks] = is_free[held] = False
    match.pairs_out = len(held)
    FreePairs(db, run.id, match.verification_id).clear()
    free(db, run.id, match, np.flatnonzero(is_free))


def _mark_lost(
    db: Connection, run: Run, given: Iterable[LeaseRow], ks: Collection[int] | None = None
) -> defaultdict[int, list[int]]:
    """Take these k's, or all, from the leases. Returns those that they held, by `verification_id`."""
    lost: defaultdict[int, list[int]] = defaultdict(list)
    changes = []
    for lease in given:
        slots, before = bytearray(lease.slots), lease.held
        for index, k in enumerate(lease.ks if before else ()):
            if slots[index] == Slot.HELD and (ks is None or k in ks):
                slots[index] = Slot.LOST
                lost[lease.verification_id].append(k)
        lease.set_slots(slots)
        if lease.held < before:
            changes.append((lease, lease.held - before))
    _SAVE.run_many(db, [vars(lease) for lease, _ in changes])
    _count_on_trial(db, run.id, changes)
    emptied = {lease.worker_id: lease for lease, _ in changes if not lease.held}
    if len(emptied) > 10 * BATCH:
        run.workers_out = _WORKERS_OUT.all(db, run_id=run.id)[0][0]
    else:
        run.workers_out -= sum(not _ANOTHER_OF_WORKER.all(db, **vars(lease)) for lease in emptied.values())
    return lost


# The pairs that each unproven worker holds are counted, and so are those of its whole account.
_TRIAL_ROWS = "SELECT worker_id, pairs FROM trial_pairs WHERE run_id = :run_id AND account_id = :account_id"
# Not IN: with stale statistics, PostgreSQL would read all the account's rows for that.
_ON_TRIAL = Prepared(
    text(f"{_TRIAL_ROWS} AND worker_id = :worker_id UNION ALL {_TRIAL_ROWS} AND worker_id = {WHOLE_ACCOUNT}")
)
_ADD_ON_TRIAL = Prepared(
    text(
        "INSERT INTO trial_pairs (run_id, account_id, worker_id, pairs) "
        f"VALUES (:run_id, :account_id, :worker_id, :pairs), (:run_id, :account_id, {WHOLE_ACCOUNT}, :pairs) "
        "ON CONFLICT (run_id, account_id, worker_id) DO UPDATE SET pairs = trial_pairs.pairs + excluded.pairs"
    )
)


def held_on_trial(db: Connection, run_id: int, account_id: int, worker_id: int) -> tuple[int, int]:
    """By this worker, and by its whole account."""
    found = dict(_ON_TRIAL.all(db, run_id=run_id, account_id=account_id, worker_id=worker_id))
    return found.get(worker_id, 0), found.get(WHOLE_ACCOUNT, 0)


def _count_on_trial(db: Connection, run_id: int, changes: Iterable[tuple[LeaseRow, int]]) -> None:
    """Each lease has gained that many pairs, or lost them if the number is negative."""
    totals: Counter[tuple[int, int]] = Counter()
    for lease, change in changes:
        if lease.on_trial and change:
            totals[lease.account_id, lease.worker_id] += change
    rows = [{"run_id": run_id, "account_id": key[0], "worker_id": key[1], "pairs": n} for key, n in totals.items()]
    _ADD_ON_TRIAL.run_many(db, rows)
