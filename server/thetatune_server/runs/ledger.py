"""Every result that has counted, with its worker, in the order applied. A row holds the results of one report."""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, LargeBinary, func, select, text

from thetatune.arrays import Integers, Mask, Vector
from thetatune.games import FaultReason
from thetatune.protocol.leases import Result
from thetatune.stats.match import Tally
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import Run
from thetatune_server.storage.prepared import Rows
from thetatune_server.storage.schema import leases, ledger

# Eight bytes a pair. Scores are in half points; a fault is 0 for none, or else its `FaultReason`'s position, from 1.
RESULT = np.dtype([("k", "<u4"), ("scores", "u1", 2), ("faults", "u1", 2)])
_PACK_RESULT = struct.Struct("<I4B").pack
_REASONS = list(FaultReason)


class Results:
    """Some pairs' results, packed as the ledger keeps them."""

    def __init__(self, packed: NDArray[np.void]) -> None:
        self.packed = packed
        self.ks: Integers = packed["k"].astype(np.int64)
        scores = packed["scores"]
        self.match: Vector = (scores[:, 0] + scores[:, 1]).astype(np.float64) - 2

    @classmethod
    def unpack(cls, stored: bytes) -> "Results":
        return cls(np.frombuffer(stored, RESULT))

    @classmethod
    def of(cls, ks: Sequence[int], results: Sequence[Result]) -> "Results":
        packed = bytearray()
        for k, result in zip(ks, results, strict=True):
            (first, second), faults = result.games, [0, 0]
            for fault in result.faults:
                faults[fault.game] = _REASONS.index(fault.reason) + 1
            packed += _PACK_RESULT(k, int(2 * first), int(2 * second), *faults)
        return cls(np.frombuffer(packed, RESULT))

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, chosen: Any) -> "Results":
        return Results(self.packed[chosen])

    @property
    def faults(self) -> Integers:
        """How many of each pair's games were lost by a fault."""
        faulted = np.minimum(self.packed["faults"], 1)
        counts: Integers = (faulted[:, 0] + faulted[:, 1]).astype(np.int64)
        return counts

    @property
    def tally(self) -> Tally:
        scores, faults = self.packed["scores"], self.packed["faults"].tobytes()
        half_points = (scores[:, 0] + scores[:, 1]).tobytes()
        fault_counts = tuple(faults.count(code) for code in range(1, len(_REASONS) + 1))
        return Tally(tuple(map(half_points.count, range(5))), scores.tobytes().count(1), fault_counts)


@dataclass
class Entry:
    run_id: int
    report: int  # its place in the run's ledger, from 1
    lease_id: int
    worker_id: int
    verification_id: int
    at: float
    purge_id: int | None  # set while a purge has these results set aside
    results: bytes
    pair_keys: bytes | None = None  # in a match that has no clock, each result's `pair_key`

    def unpack(self) -> Results:
        return Results.unpack(self.results)

    def part(self, chosen: Mask) -> "Entry":
        """A copy with only some of its results."""
        keys = self.pair_keys and np.frombuffer(self.pair_keys, "<i8")[chosen].tobytes()
        return replace(self, results=np.frombuffer(self.results, RESULT)[chosen].tobytes(), pair_keys=keys)


_ENTRIES = Rows(ledger, Entry)
_SAVE = _ENTRIES.update_all_but()


def add_report(db: Connection, run: Run, lease: LeaseRow, results: Results, pair_keys: bytes | None, at: float) -> None:
    packed = results.packed.tobytes()
    append(db, run, Entry(run.id, 0, lease.id, lease.worker_id, lease.verification_id, at, None, packed, pair_keys))


def append(db: Connection, run: Run, entry: Entry) -> None:
    run.reports += 1
    entry.report = run.reports
    _ENTRIES.append(db, [entry])


def save_entry(db: Connection, entry: Entry) -> None:
    _SAVE.run(db, vars(entry))


def set_purge(db: Connection, run_id: int, reports: Sequence[int], purge_id: int | None) -> None:
    """Set these entries aside, or with None let them count again."""
    for first in range(0, len(reports), 10_000):
        chosen = text(f"report IN ({','.join(map(str, reports[first : first + 10_000]))})")
        db.execute(ledger.update().where(ledger.c.run_id == run_id, chosen).values(purge_id=purge_id))


def entries(
    db: Connection, run: Run, *conditions: ColumnElement[bool], after: int = 0
) -> Iterator[tuple[Entry, bytes]]:
    """The entries that follow the report `after`, in order, each with its lease's memo. They are read in pages."""
    query = select(*_ENTRIES.select().selected_columns, leases.c.memo).join(leases, leases.c.id == ledger.c.lease_id)
    query = query.where(ledger.c.run_id == run.id, *conditions).order_by(ledger.c.report)
    page = max(1, min(500, (8 << 20) // (len(run.state) + 1)))
    for last in range(after, run.reports, page):
        window = query.where(ledger.c.report > last, ledger.c.report <= min(last + page, run.reports))
        for *fields, memo in db.execute(window).all():
            yield Entry(*fields), memo


def counted(db: Connection, run: Run) -> Iterator[tuple[Entry, bytes]]:
    """The entries of its own pairs that no purge has set aside."""
    return entries(db, run, ledger.c.verification_id == OWN_PAIRS, ledger.c.purge_id.is_(None))


def with_start_of_memo(db: Connection, run: Run, verification_id: int, length: int) -> list[tuple[bytes, bytes]]:
    """A match's packed results that count, each report's with the first bytes of its lease's memo."""
    memo, own = func.substr(leases.c.memo, 1, length, type_=LargeBinary), ledger.c
    query = select(own.results, memo).join(leases, leases.c.id == own.lease_id).order_by(own.report)
    query = query.where(own.run_id == run.id, own.verification_id == verification_id, own.purge_id.is_(None))
    return [(packed, start) for packed, start in db.execute(query)]


def open_ks_of_purge(db: Connection, run: Run, purge_id: int) -> defaultdict[int, set[int]]:
    """The k's that a purge has set aside and that have no other result, by `verification_id`."""
    aside: defaultdict[int, set[int]] = defaultdict(set)
    for entry, _ in entries(db, run, ledger.c.purge_id == purge_id):
        aside[entry.verification_id].update(entry.unpack().ks.tolist())
    for entry, _ in entries(db, run, ledger.c.purge_id.is_(None)):
        aside[entry.verification_id].difference_update(np.frombuffer(entry.results, RESULT)["k"].tolist())
    return aside
