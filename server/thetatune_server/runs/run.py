"""A run's row, which holds all that changes during play. Lock it before changing the run, its leases or its ledger."""

import math
import time
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, null, select

from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, NotFound
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.storage.held_rows import HeldRows, in_batch
from thetatune_server.storage.prepared import Lock, Rows, matches_param
from thetatune_server.storage.schema import leases, runs


@dataclass
class Run(PairSet):
    """A row of `runs`. The fields have the columns' names."""

    id: int
    name: str
    owner_id: int
    created_at: float
    state: bytes  # the optimiser's state
    forked_from: int | None = None
    priority: int = 0
    weight: float = 1.0
    archived: bool = False
    status: str = RunStatus.ACTIVE  # see `derive_status`; stored so that queries can filter by it
    halt: str | None = None  # what has interrupted the run, if anything: paused, stopped or failed
    error: str | None = None
    ended_at: float | None = None
    verifying: int = 0  # how many verifications are being played
    reports: int = 0  # rows in the ledger
    players: int = 0  # how many workers have ever leased its pairs
    next_expiry: float | None = None  # no lease expires before this
    turn_start: float = 0.0  # its last lease's interval on the virtual clock of leasing/scheduler.py
    turn_end: float = 0.0
    recent_pairs: float = 0.0  # this and the next decay exponentially, and their ratio is the run's pace
    recent_seconds: float = 0.0
    recent_at: float = 0.0  # the time of the last result, or of the first lease after an idle spell
    conduct: bytes = b""  # the packed `AuditSums` of all workers together
    kind: str = RunKind.TUNE
    gain_state: bytes | None = None
    workers_out: int = 0  # how many workers hold its pairs
    audit_epoch: int = 0  # this and the next: see audits/tunes.py
    audit_leaders: str | None = None

    @property
    def is_test(self) -> bool:
        """A test has no pairs of its own and no optimiser. Its match is its only verification."""
        return self.kind == RunKind.TEST

    @property
    def tuning(self) -> bool:
        """Whether the tune's own results still count. During a pause they do, for the pairs that were already out."""
        return self.pairs_done < self.pairs and self.halt in (None, RunStatus.PAUSED)

    def derive_status(self) -> RunStatus:
        unfinished = self.pairs_done < self.pairs
        if self.halt == RunStatus.FAILED or (self.halt == RunStatus.PAUSED and (unfinished or self.verifying)):
            return RunStatus(self.halt)
        if self.halt is None and (unfinished or (self.is_test and self.verifying)):
            return RunStatus.ACTIVE
        if self.verifying:
            return RunStatus.VERIFYING
        return RunStatus.STOPPED if self.halt == RunStatus.STOPPED else RunStatus.FINISHED

    def note_lease(self, now: float) -> None:
        if not self._is_recent(now):  # after an idle spell, or a step back of the clock, measure afresh
            self.recent_pairs, self.recent_seconds, self.recent_at = 0.0, 0.0, now

    def note_results(self, pairs: int, now: float) -> None:
        decayed_pairs, self.recent_seconds = self._decayed(now)
        self.recent_pairs, self.recent_at = decayed_pairs + pairs, now

    def pairs_per_second(self, now: float) -> float:
        pairs, seconds = self._decayed(now)
        return pairs / seconds if seconds > 0 and self._is_recent(now) else 0.0

    def _is_recent(self, now: float) -> bool:
        return -60 < now - self.recent_at < 5 * self._decay_seconds

    @property
    def _decay_seconds(self) -> float:
        return max(60.0, 3 * (self.turnaround or 600.0))

    def _decayed(self, now: float) -> tuple[float, float]:
        decay = self._decay_seconds
        kept = math.exp(-max(0.0, now - self.recent_at) / decay)
        return self.recent_pairs * kept, self.recent_seconds * kept + decay * (1 - kept)


RUNS = Rows(runs, Run)
_BY_ID = RUNS.select().where(matches_param(runs.c.id))
_READ, _LOCK = RUNS.query(_BY_ID), Lock(_BY_ID, Run)
_WITHOUT_AUDIT = [null() if column.name in ("conduct", "gain_state") else column for column in _BY_ID.selected_columns]
_LOCK_FOR_LEASING = Lock(_BY_ID.with_only_columns(*_WITHOUT_AUDIT), Run)
_RUN_OF_LEASE = select(leases.c.run_id).where(leases.c.id == bindparam("lease_id")).scalar_subquery()
_LOCK_BY_LEASE = Lock(RUNS.select().where(runs.c.id == _RUN_OF_LEASE), Run)

_HELD = HeldRows(RUNS)
held_run = _HELD.get

_PACE = {"recent_pairs", "recent_seconds", "recent_at"}
_LEASING = frozenset({"next_k", "pairs_out", "workers_out", "players", "next_expiry", "turn_start", "turn_end", *_PACE})
_RESULTS = {"pairs_done", "counts", "turnaround", "reports", "state", "conduct", "audit_leaders", "gain_state"}
_PLAYING = _LEASING | _RESULTS | {"verifying"}
_save_all = RUNS.updater()


def read_run(db: Connection, run_id: int) -> Run:
    return _found(held_run(db, id=run_id) or _READ.first(db, id=run_id), f"There is no run {run_id}.")


def try_lock_run(db: Connection, run_id: int, wait: bool = True) -> Run | None:
    """None if there is no such run, or if it is locked and `wait` is false."""
    if run := held_run(db, id=run_id):
        return run
    run = (_LOCK.acquire if wait else _LOCK.try_acquire)(db, id=run_id)
    return run and _HELD.hold(db, run)


def lock_run_for_leasing(db: Connection, run_id: int, wait: bool) -> Run | None:
    """Like `try_lock_run`, but the long `conduct` may be left unread.

    So save the run with `save_leasing`. The database refuses a `save_run` of it.
    """
    if in_batch(db):
        return try_lock_run(db, run_id, wait)
    return (_LOCK_FOR_LEASING.acquire if wait else _LOCK_FOR_LEASING.try_acquire)(db, id=run_id)


def lock_run_of_lease(db: Connection, lease_id: int) -> Run:
    run = _found(_LOCK_BY_LEASE.acquire(db, lease_id=lease_id), f"There is no lease {lease_id}.")
    return held_run(db, id=run.id) or _HELD.hold(db, run)


def lock_own_run(db: Connection, caller: Caller, run_id: int) -> Run:
    return _own(_found(try_lock_run(db, run_id), f"There is no run {run_id}."), caller)


def read_own_run(db: Connection, caller: Caller, run_id: int) -> Run:
    return _own(read_run(db, run_id), caller)


def save_leasing(db: Connection, run: Run) -> None:
    _HELD.save(db, run, _LEASING)


def save_results(db: Connection, run: Run) -> None:
    """Save a run after a report. Unless its status has changed, only the columns that results change are written."""
    if run.derive_status() == run.status:
        _HELD.save(db, run, _PLAYING)
    else:
        save_run(db, run)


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
    _HELD.hold(db, run)


def _own(run: Run, caller: Caller) -> Run:
    if not caller.manages(run.owner_id):
        raise Forbidden(f"Run {run.id} is not yours. Only its owner or an admin may change it.")
    return run


def _found(run: Run | None, otherwise: str) -> Run:
    if run is None:
        raise NotFound(otherwise)
    return run
