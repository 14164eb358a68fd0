"""Every result that has counted, with its worker, in the order applied. A row holds the results of one report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, select

from thetatune.arrays import Integers, Vector
from thetatune.games import FaultReason
from thetatune.protocol.leases import Result
from thetatune.protocol.views import Replay
from thetatune.stats.match import Tally
from thetatune_server.runs.config import initial_optimiser, optimiser_of
from thetatune_server.runs.pair_set import TUNE
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage.prepared import Rows
from thetatune_server.storage.schema import leases, ledger

# Eight bytes a pair. Scores are in half points; a fault is 0 for none, or else its `FaultReason`'s position, from 1.
RESULT = np.dtype([("k", "<u4"), ("scores", "u1", 2), ("faults", "u1", 2)])
_REASONS = list(FaultReason)


class Results:
    """Some pairs' results, packed as the ledger keeps them."""

    def __init__(self, packed: NDArray[np.void]) -> None:
        self.packed = packed
        self.ks: Integers = packed["k"].astype(np.int64)
        scores = packed["scores"]
        self.match: Vector = (scores[:, 0] + scores[:, 1]).astype(np.float64) - 2

    @classmethod
    def of(cls, ks: Sequence[int], results: Sequence[Result]) -> "Results":
        packed = bytearray()
        for k, result in zip(ks, results, strict=True):
            faults = [0, 0]
            for fault in result.faults:
                faults[fault.game] = _REASONS.index(fault.reason) + 1
            packed += k.to_bytes(4, "little") + bytes([int(2 * result.games[0]), int(2 * result.games[1]), *faults])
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
        reasons = [_REASONS[code - 1] for code in self.packed["faults"].tobytes() if code]
        return Tally.of((self.packed["scores"] / 2).tolist(), reasons)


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
        return Results(np.frombuffer(self.results, RESULT))


_ENTRIES = Rows(ledger, Entry)
save_entry = _ENTRIES.updater("purge_id", "results", "pair_keys")


def append(db: Connection, run: Run, entry: Entry) -> None:
    run.reports += 1
    entry.report = run.reports
    _ENTRIES.insert(db, entry)


def entries(db: Connection, run: Run, *conditions: ColumnElement[bool]) -> Iterator[tuple[Entry, bytes]]:
    """The tune's entries in order, each with its lease's memo. They are read in pages, so the caller may write too."""
    query = select(*_ENTRIES.select().selected_columns, leases.c.memo).join(leases, leases.c.id == ledger.c.lease_id)
    query = query.where(ledger.c.run_id == run.id, ledger.c.verification_id == TUNE, *conditions)
    page, last, end = max(1, min(2000, (8 << 20) // (len(run.state) + 1))), 0, run.reports
    while last < end:
        window = query.where(ledger.c.report > last, ledger.c.report <= min(last + page, end))
        for *fields, memo in db.execute(window.order_by(ledger.c.report)).all():
            yield Entry(*fields), memo
        last += page


def counted(db: Connection, run: Run) -> Iterator[tuple[Entry, bytes]]:
    """The tune's entries that no purge has set aside."""
    return entries(db, run, ledger.c.purge_id.is_(None))


def replay(db: Connection, run_id: int) -> Replay:
    run = read_run(db, run_id)
    initial = initial_optimiser(db, run)
    optimiser, seen, total = initial.restored(initial.dump()), np.zeros(run.next_k, dtype=np.bool_), 0
    for entry, memo in counted(db, run):
        results = entry.unpack()
        optimiser.tell(results.ks, results.match, memo)
        seen[results.ks] = True
        total += len(results)
    space, distinct = optimiser.space, int(seen.sum())
    same = np.abs(optimiser.theta - optimiser_of(db, run).theta) <= 1e-9 * (space.high - space.low)
    agrees = bool(same.all()) and total == distinct == run.pairs_done
    return Replay(results=total, distinct_pairs=distinct, values=optimiser.theta.tolist(), agrees=agrees)
