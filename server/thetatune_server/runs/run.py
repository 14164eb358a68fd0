"""A run's row: all that changes as it is played. Whoever changes a run, its leases or its ledger locks this first."""

import math
import time
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, select

from thetatune.protocol.views import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, NotFound
from thetatune_server.runs.stage import Stage
from thetatune_server.storage.prepared import Lock, Rows, given
from thetatune_server.storage.schema import leases, runs


@dataclass
class Run(Stage):
    id: int
    name: str
    owner_id: int
    created_at: float
    state: bytes  # the optimiser's
    forked_from: int | None = None
    priority: int = 0
    weight: float = 1.0
    archived: bool = False
    status: str = RunStatus.ACTIVE  # follows from the rest; stored so that runs can be found by it
    halt: str | None = None  # paused, stopped or failed
    error: str | None = None
    ended_at: float | None = None
    verifying: int = 0  # verifications that are being played
    reports: int = 0  # rows in the ledger
    players: int = 0  # workers that have leased its pairs
    next_expiry: float | None = None  # no lease expires before this
    turn_start: float = 0.0  # see fleet.turns
    turn_end: float = 0.0
    recent_pairs: float = 0.0  # two sums that fade with time; their ratio is the run's pace
    recent_seconds: float = 0.0
    recent_at: float = 0.0
    conduct: bytes = b""  # the whole fleet's

    @property
    def tuning(self) -> bool:
        """Whether the tune's own results still count. They do in a pause, for pairs that were out."""
        return self.pairs_done < self.pairs and self.halt in (None, RunStatus.PAUSED)

    def derive_status(self) -> RunStatus:
        unfinished = self.pairs_done < self.pairs
        if self.halt == RunStatus.FAILED or (self.halt == RunStatus.PAUSED and (unfinished or self.verifying)):
            return RunStatus(self.halt)
        if self.halt is None and unfinished:
            return RunStatus.ACTIVE
        if self.verifying:
            return RunStatus.VERIFYING
        return RunStatus.STOPPED if self.halt == RunStatus.STOPPED else RunStatus.FINISHED

    def note_lease(self, now: float) -> None:
        if now - self.recent_at > 5 * self._memory_seconds:  # after an idle spell, measure afresh
            self.recent_pairs, self.recent_seconds, self.recent_at = 0.0, 0.0, now

    def note_results(self, pairs: int, now: float) -> None:
        faded_pairs, self.recent_seconds = self._faded(now)
        self.recent_pairs, self.recent_at = faded_pairs + pairs, now

    def pairs_per_second(self, now: float) -> float:
        pairs, seconds = self._faded(now)
        return pairs / seconds if seconds > 0 and now - self.recent_at < 5 * self._memory_seconds else 0.0

    @property
    def _memory_seconds(self) -> float:
        return max(60.0, 3 * (self.turnaround or 600.0))

    def _faded(self, now: float) -> tuple[float, float]:
        memory = self._memory_seconds
        kept = math.exp(-max(0.0, now - self.recent_at) / memory)
        return self.recent_pairs * kept, self.recent_seconds * kept + memory * (1 - kept)


RUNS = Rows(runs, Run)
_BY_ID = RUNS.select().where(given(runs.c.id))
_READ, _LOCK = RUNS.query(_BY_ID), Lock(_BY_ID, Run)
_RUN_OF_LEASE = select(leases.c.run_id).where(leases.c.id == bindparam("lease_id")).scalar_subquery()
_LOCK_BY_LEASE = Lock(RUNS.select().where(runs.c.id == _RUN_OF_LEASE), Run)

_LEASING = ("next_k", "pairs_out", "players", "next_expiry", "turn_start", "turn_end")
_PACE = ("recent_pairs", "recent_seconds", "recent_at")
_RESULTS = ("pairs_done", "counts", "turnaround", "reports", "state", "conduct")
save_leasing = RUNS.saver(*_LEASING, *_PACE)
_save_playing = RUNS.saver(*_LEASING, *_PACE, *_RESULTS, "verifying")
_save_all = RUNS.saver()


def read_run(db: Connection, run_id: int) -> Run:
    return _found(_READ.first(db, id=run_id), f"There is no run {run_id}.")


def try_lock_run(db: Connection, run_id: int, wait: bool = True) -> Run | None:
    return (_LOCK.take if wait else _LOCK.take_if_free)(db, id=run_id)


def lock_run_of_lease(db: Connection, lease_id: int) -> Run:
    return _found(_LOCK_BY_LEASE.take(db, lease_id=lease_id), f"There is no lease {lease_id}.")


def lock_own_run(db: Connection, caller: Caller, run_id: int) -> Run:
    run = _found(try_lock_run(db, run_id), f"There is no run {run_id}.")
    if not caller.manages(run.owner_id):
        raise Forbidden(f"Run {run_id} is not yours. Only its owner or an admin may change it.")
    return run


def save_results(db: Connection, run: Run) -> None:
    """`save_run` for a report, which seldom changes more than the counters."""
    (_save_playing if run.derive_status() == run.status else save_run)(db, run)


def save_run(db: Connection, run: Run) -> None:
    status = run.derive_status()
    if status is RunStatus.FINISHED:
        run.halt = None
    if not status.ended:
        run.ended_at, run.archived = None, False
    elif run.ended_at is None:
        run.ended_at = time.time()
    run.status = status.value
    _save_all(db, run)


def _found(run: Run | None, otherwise: str) -> Run:
    if run is None:
        raise NotFound(otherwise)
    return run
