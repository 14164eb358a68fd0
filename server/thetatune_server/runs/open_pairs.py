"""Pairs that were handed out and have no result yet. Each is held by one lease or is free to be leased again.

Only these functions move a pair between those states, and the caller must hold the run's lock.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from sqlalchemy import Connection, bindparam, select

from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, NotFound
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run, lock_run_of_lease
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import LIVE, free_pairs, leases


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
    on_trial: bool  # its worker was not proven when it was granted: see leasing/trust.py
    held: int  # how many of its slots are HELD
    created_at: float
    reported_at: float
    expires_at: float
    slots: bytes  # a `Slot` for each pair
    packed_ks: bytes
    memo: bytes  # what the optimiser's `ask` left for its `tell`

    @property
    def ks(self) -> list[int]:
        ks: list[int] = np.frombuffer(self.packed_ks, "<u4").tolist()
        return ks

    def set_slots(self, slots: bytearray) -> None:
        self.slots, self.held = bytes(slots), slots.count(Slot.HELD)


def pack_ks(ks: Sequence[int]) -> bytes:
    return np.array(ks, "<u4").tobytes()


LEASES = Rows(leases, LeaseRow)
save_lease = LEASES.updater("held", "slots", "reported_at", "expires_at")
_BY_ID = LEASES.where(matches_param(leases.c.id))
# Memos can be long, and only a lease's own report needs one.
_WITHOUT_MEMO = [c if c.name != "memo" else bindparam("no_memo", b"") for c in LEASES.select().selected_columns]
_LIVE = select(*_WITHOUT_MEMO).where(matches_param(leases.c.run_id), LIVE).order_by(leases.c.created_at)
_ALL_LIVE, _LIVE_BEFORE = LEASES.query(_LIVE), LEASES.query(_LIVE.where(leases.c.created_at < bindparam("before")))

_OF_STAGE = (matches_param(free_pairs.c.run_id), matches_param(free_pairs.c.verification_id))
_FREE = Prepared(free_pairs.insert().values({column.name: bindparam(column.name) for column in free_pairs.c}))
_LOWEST = select(free_pairs.c.k).where(*_OF_STAGE).order_by(free_pairs.c.k).limit(bindparam("count"))
_TAKE_LOWEST = Prepared(free_pairs.delete().where(*_OF_STAGE, free_pairs.c.k.in_(_LOWEST)).returning(free_pairs.c.k))
_TAKE = Prepared(free_pairs.delete().where(*_OF_STAGE, matches_param(free_pairs.c.k)).returning(free_pairs.c.k))
_DROP_FREE = Prepared(free_pairs.delete().where(*_OF_STAGE))


def own_lease(db: Connection, caller: Caller, lease_id: int) -> LeaseRow:
    if (lease := _BY_ID.first(db, id=lease_id)) is None:
        raise NotFound(f"There is no lease {lease_id}.")
    if lease.account_id != caller.account_id and not caller.admin_token:
        raise Forbidden(f"Lease {lease_id} is another account's.")
    return lease


def lock_own_lease(db: Connection, caller: Caller, lease_id: int) -> tuple[Run, LeaseRow]:
    _BY_ID.prefetch(db, id=lease_id)
    return lock_run_of_lease(db, lease_id), own_lease(db, caller, lease_id)


def live_leases(db: Connection, run_id: int, created_before: float | None = None) -> list[LeaseRow]:
    """The leases that hold pairs, oldest first."""
    if created_before is None:
        return _ALL_LIVE.all(db, run_id=run_id)
    return _LIVE_BEFORE.all(db, run_id=run_id, before=created_before)


def draw(db: Connection, run_id: int, pair_set: PairSet, count: int) -> list[int]:
    """Take up to `count` k's for a new lease: free ones first, then those that were never handed out."""
    ks = []
    if pair_set.pairs_free:
        where = {"run_id": run_id, "verification_id": pair_set.verification_id}
        ks = sorted(k for (k,) in _TAKE_LOWEST.all(db, **where, count=count))
    end = min(pair_set.next_k + count - len(ks), pair_set.pairs)
    ks += range(pair_set.next_k, end)
    pair_set.next_k = end
    pair_set.pairs_out += len(ks)
    return ks


def free(db: Connection, run_id: int, pair_set: PairSet, ks: Sequence[int]) -> None:
    for k in ks:
        _FREE.run(db, {"run_id": run_id, "verification_id": pair_set.verification_id, "k": k})


def give_back(db: Connection, pair_set: PairSet, lease: LeaseRow, ks: Collection[int] | None = None) -> None:
    """Free all the pairs that a lease holds, or only those among `ks`."""
    free(db, lease.run_id, pair_set, _mark_lost(db, pair_set, lease, ks))


def held_ks(lease: LeaseRow) -> list[int]:
    return [k for k, slot in zip(lease.ks, lease.slots, strict=True) if slot == Slot.HELD]


def claim(db: Connection, run_id: int, pair_set: PairSet, ks: Sequence[int]) -> set[int]:
    """Take those of `ks` that are still open, whether free or held by a lease. The caller must count their results."""
    where = {"run_id": run_id, "verification_id": pair_set.verification_id}
    claimed = {k for k in ks if _TAKE.all(db, **where, k=k)}
    if (missing := set(ks) - claimed) and pair_set.pairs_out:
        for lease in live_leases(db, run_id):
            if lease.verification_id == pair_set.verification_id:
                claimed.update(_mark_lost(db, pair_set, lease, missing))
    return claimed


def close_all(db: Connection, run_id: int, pair_set: PairSet) -> None:
    """Close every open pair of a verification that has ended, so that no later result counts."""
    for lease in live_leases(db, run_id):
        if lease.verification_id == pair_set.verification_id:
            _mark_lost(db, pair_set, lease)
    _DROP_FREE.run(db, {"run_id": run_id, "verification_id": pair_set.verification_id})


def _mark_lost(db: Connection, pair_set: PairSet, lease: LeaseRow, ks: Collection[int] | None = None) -> list[int]:
    slots, lost = bytearray(lease.slots), []
    for index, k in enumerate(lease.ks):
        if slots[index] == Slot.HELD and (ks is None or k in ks):
            slots[index] = Slot.LOST
            lost.append(k)
    if lost:
        lease.set_slots(slots)
        pair_set.pairs_out -= len(lost)
        save_lease(db, lease)
    return lost
