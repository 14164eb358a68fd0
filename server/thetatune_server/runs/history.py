"""Applies a tune's results to its optimiser, and keeps evenly spaced samples of θ and its gain.

When there are twice as many samples as are wanted, every second one is deleted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, select

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.gain.tracker import GainTracker
from thetatune.optimisers.base import Optimiser, batches
from thetatune.protocol.views import Gain
from thetatune.stats.signal import Snapshot, band
from thetatune_server.runs import gain
from thetatune_server.runs.config import initial_optimiser, optimiser_of
from thetatune_server.runs.run import Run
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import history


@dataclass
class _Sample:
    """A row of `history`."""

    run_id: int
    pairs: int
    at: float
    theta: bytes
    width: bytes
    chance: bytes
    gain: bytes | None


_SAMPLES = Rows(history, _Sample)
_OF_RUN = matches_param(history.c.run_id)
_BETWEEN = Prepared(
    select(history.c.pairs, history.c.at, history.c.theta, history.c.width, history.c.chance, history.c.gain)
    .where(_OF_RUN, history.c.pairs >= bindparam("since"), history.c.pairs < bindparam("until"))
    .where(history.c.pairs % bindparam("every") == 0)
    .order_by(history.c.pairs)
    .limit(bindparam("count"))
)
_LAST_UP_TO = Prepared(
    select(history.c.pairs, history.c.theta, history.c.chance)
    .where(_OF_RUN, history.c.pairs <= bindparam("pairs"))
    .order_by(history.c.pairs.desc())
    .limit(1)
)
_VALUES_AT_ONCE = 200_000
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Samples:
    """A row for each point, and a column for each parameter that was asked for."""

    pairs: list[int]
    times: list[float]
    theta: Matrix
    width: Matrix
    band: Matrix  # chance alone keeps θ within this of the start
    gain: list[Gain | None]


def stride(pairs_done: int, parameters: int) -> int:
    """The pairs between points: a power of two that leaves at least 512 points, or 50 with 10,000 parameters."""
    wanted = min(512, max(50, 512_000 // parameters))
    return 1 << (pairs_done // (2 * wanted)).bit_length()


class _ResultApplier:
    """Passes results on, and keeps a sample in memory each time their count reaches a multiple of the stride."""

    def __init__(self, run_id: int, optimiser: Optimiser, tracker: GainTracker | None, pairs_done: int) -> None:
        self.optimiser = optimiser
        self.rows: list[_Sample] = []
        self.pairs_done = pairs_done
        self._run_id = run_id
        self._tracker = tracker

    def tell(self, ks: Integers, match: Vector, memo: bytes, at: float, every: int) -> None:
        for batch, complete in batches(len(ks), lambda: every - self.pairs_done % every):
            # A tracker passes the results on to the optimiser.
            (self._tracker or self.optimiser).tell(ks[batch], match[batch], memo)
            self.pairs_done += len(ks[batch])
            if complete:
                self.sample(at)

    def sample(self, at: float) -> None:
        optimiser, estimate = self.optimiser, self._tracker and self._tracker.estimate
        theta, packed_gain = optimiser.theta.astype("<f8").tobytes(), estimate.dump() if estimate else None
        width, chance = _pack_float32(optimiser.probe_width(self.pairs_done)), _pack_float32(optimiser.chance())
        self.rows.append(_Sample(self._run_id, self.pairs_done, at, theta, width, chance, packed_gain))

    def save(self, db: Connection, run: Run) -> None:
        _SAMPLES.append(db, self.rows)
        if self._tracker:
            if self.pairs_done == run.pairs:
                self._tracker.refit()
            gain.save_tracker(db, run, self._tracker)


def add_sample(db: Connection, run_id: int, optimiser: Optimiser, pairs_done: int, at: float) -> None:
    """Store one sample, without a gain. A run's launch stores its first."""
    sampler = _ResultApplier(run_id, optimiser, None, pairs_done)
    sampler.sample(at)
    _SAMPLES.append(db, sampler.rows)


def apply_results(
    db: Connection, run: Run, optimiser: Optimiser, ks: Integers, match: Vector, memo: bytes, at: float
) -> None:
    """Apply a report to the run's optimiser, gain and history. The caller adds to `pairs_done`."""
    every = stride(run.pairs_done + len(ks), len(optimiser.space))
    if every != stride(run.pairs_done, len(optimiser.space)):
        db.execute(history.delete().where(history.c.run_id == run.id, history.c.pairs % every != 0))
    sampler = _ResultApplier(run.id, optimiser, gain.tracker_of(db, run, optimiser), run.pairs_done)
    sampler.tell(ks, match, memo, at, every)
    sampler.save(db, run)
    run.state = optimiser.dump()


class Rebuild:
    """A run's optimiser, gain and history, built again from its start in memory, so that the run need not be locked."""

    def __init__(self, db: Connection, run: Run) -> None:
        initial = initial_optimiser(db, run)
        self.optimiser = initial.restored(initial.dump())
        self.tracker = GainTracker(self.optimiser, most_distinct=gain.most_distinct_checks(db, run))
        self._sampler = _ResultApplier(run.id, self.optimiser, self.tracker, 0)
        self._every = 1

    def tell(self, ks: Integers, match: Vector, memo: bytes, at: float) -> None:
        sampler = self._sampler
        if (every := stride(sampler.pairs_done + len(ks), len(self.optimiser.space))) != self._every:
            sampler.rows, self._every = [row for row in sampler.rows if row.pairs % every == 0], every
        sampler.tell(ks, match, memo, at, every)

    def save(self, db: Connection, run: Run) -> None:
        """Replace what is stored. It can be repeated."""
        db.execute(history.delete().where(history.c.run_id == run.id, history.c.pairs > 0))
        self._sampler.save(db, run)
        run.state = self.optimiser.dump()


def _pack_float32(values: Vector) -> bytes:
    return np.minimum(values, _LARGEST_FLOAT32).astype("<f4").tobytes()


def samples(db: Connection, run: Run, columns: Sequence[int] | None = None, since: int = 0, every: int = 1) -> Samples:
    """The points from `since` pairs on that are multiples of `every`, followed by the present values."""
    optimiser = optimiser_of(db, run)
    space = optimiser.space
    chosen = slice(None) if columns is None else np.array(columns, dtype=np.int64)
    gain_view = cache(gain.gain_view)  # many points in a row have the same estimate
    pairs: list[int] = []
    times: list[float] = []
    gains: list[Gain | None] = []
    theta, width, chance = [], [], []

    def unpack(rows: Sequence[bytes], dtype: str) -> Matrix:
        return np.frombuffer(b"".join(rows), dtype).reshape(len(rows), -1)[:, chosen]

    for rows in _pages(db, run, since, every, max(1, _VALUES_AT_ONCE // len(space))):
        page_pairs, page_times, thetas, widths, chances, estimates = zip(*rows, strict=True)
        pairs += page_pairs
        times += page_times
        gains += map(gain_view, estimates)
        theta.append(unpack(thetas, "<f8"))
        width.append(unpack(widths, "<f4"))
        chance.append(unpack(chances, "<f4"))
    return Samples(
        [*pairs, run.pairs_done],
        [*times, run.recent_at if run.pairs_done else run.created_at],
        np.vstack([*theta, optimiser.theta[chosen]]),
        np.vstack([*width, optimiser.probe_width(run.pairs_done)[chosen]]),
        band(space, np.vstack([*chance, optimiser.chance()[chosen]]), chosen),
        [*gains, gain.gain_view(run.gain_state)],
    )


def _pages(db: Connection, run: Run, since: int, every: int, count: int) -> Iterator[list[Any]]:
    """The rows, `count` at a time, since a large run's are too long to hold all at once."""
    while rows := _BETWEEN.all(db, run_id=run.id, since=since, until=run.pairs_done, every=every, count=count):
        yield rows
        if len(rows) < count:
            return
        since = rows[-1][0] + 1


def snapshot_before(db: Connection, run_id: int, pairs: float) -> Snapshot:
    """The last point that is not after this many pairs."""
    ((done, theta, chance),) = _LAST_UP_TO.all(db, run_id=run_id, pairs=int(pairs))
    return Snapshot(done, np.frombuffer(theta, "<f8"), np.frombuffer(chance, "<f4").astype(np.float64))
