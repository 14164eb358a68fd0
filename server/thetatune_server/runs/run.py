"""A run's row, which holds all that changes during play. Its lock also guards the run's rows in other tables."""

import math
import time
from dataclasses import dataclass

from sqlalchemy import Connection

from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, NotFound
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.storage.schema import runs
from thetatune_server.storage.tracked_rows import LockedRows


@dataclass
class Run(PairSet):
    """A row of `runs`. The fields have the columns' names."""

    id: int
    name: str
    owner_id: int
    created_at: float
    kind: str
    state: bytes = b""  # in a tune, the optimiser's
    forked_from: int | None = None
    priority: int = 0
    weight: float = 1.0
    archived: bool = False
    status: str = RunStatus.ACTIVE  # see `derive_status`; stored so that queries can filter by it
    halt: str | None = None  # what has interrupted the run, if anything: paused, stopped or failed
    error: str | None = None
    ended_at: float | None = None
    verifying: int = 0  # how many matches are being played
    reports: int = 0  # rows in the ledger
    players: int = 0  # how many workers have ever leased its pairs
    next_expiry: float | None = None  # no lease expires before this
    turn_start: float = 0.0  # its last lease's interval on the virtual clock of leasing/scheduler.py
    turn_end: float = 0.0
    recent_pairs: float = 0.0  # this and the next decay exponentially, and their ratio is its pairs a second
    recent_seconds: float = 0.0
    recent_at: float = 0.0  # the time of the last result, or of the first lease after an idle spell
    conduct: bytes = b""  # the packed `AuditSums` of all workers together
    gain_state: bytes | None = None
    workers_out: int = 0  # how many workers hold its pairs
    audit_epoch: int = 0  # this and the next: see audits/tunes.py
    audit_leaders: str | None = None
    pair_seconds: float | None = None  # how long a pair takes to play; `turnaround` includes its waits in a worker
    limited_until: float | None = None  # set when its limit on pairs out leaves a worker idle
    unapproved: int | None = None  # what waits for approval: OWN_PAIRS for the whole run, or else a verification's id
    approved_by: str | None = None  # the maintainer who approved or launched it
    previous_run: int | None = None  # the stage before it
    next_run: int | None = None  # the stage after it, once that has been launched

    @property
    def plays_own_pairs(self) -> bool:
        """Whether their results still count. During a pause they do, for the pairs that were already out."""
        return self.pairs_done < self.pairs and self.halt in (None, RunStatus.PAUSED)

    @property
    def awaits_approval(self) -> bool:
        return self.unapproved is not None

    def derive_status(self) -> RunStatus:
        unfinished = self.pairs_done < self.pairs
        if self.awaits_approval and self.halt != RunStatus.FAILED:
            return RunStatus.PAUSED
        if self.halt == RunStatus.FAILED or (self.halt == RunStatus.PAUSED and (unfinished or self.verifying)):
            return RunStatus(self.halt)
        if self.halt is None and (unfinished or (self.verifying and not self.pairs)):  # a test is all one match
            return RunStatus.ACTIVE
        if self.verifying:
            return RunStatus.VERIFYING
        return RunStatus.STOPPED if self.halt == RunStatus.STOPPED else RunStatus.FINISHED

    def note_lease(self, now: float) -> None:
        if not self._is_recent(now):  # after an idle spell, or a step back of the clock, measure afresh
            self.recent_pairs, self.recent_seconds, self.recent_at = 0.0, 0.0, now

    def note_results(self, pairs: int, now: float, after_builds: bool) -> None:
        if after_builds and not self.recent_seconds:  # the wait for these was mostly a build's, so measure from here
            self.recent_seconds, self.recent_at = math.ulp(1.0), now
            return
        decayed_pairs, self.recent_seconds = self._decayed(now)
        self.recent_pairs, self.recent_at = decayed_pairs + pairs, now

    def note_pair_seconds(self, seconds: float, pairs: int) -> None:
        """Update the mean over about the last 50 pairs. Call this before the report enters the ledger."""
        usual = seconds if self.pair_seconds is None else self.pair_seconds
        self.pair_seconds = usual + min(1, pairs / min(50, self.reports + pairs)) * (seconds - usual)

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


def _update_status(run: Run) -> None:
    status = run.derive_status()
    if status is RunStatus.FINISHED:
        run.halt = None
    if not status.ended:
        run.ended_at, run.archived = None, False
    elif run.ended_at is None:
        run.ended_at = time.time()
    run.status = status.value


RUNS = LockedRows(runs, Run, derive=_update_status)


def read_run(db: Connection, run_id: int) -> Run:
    """In a write, this locks the run, and whatever is then changed in it is saved."""
    if (run := RUNS.get(db, id=run_id)) is None:
        raise NotFound(f"There is no run {run_id}.")
    return run


def own_run(db: Connection, caller: Caller, run_id: int) -> Run:
    """`read_run`, for a caller who wants to change it."""
    if not caller.manages((run := read_run(db, run_id)).owner_id):
        raise Forbidden(f"Run {run.id} is not yours. Only its owner or an admin may change it.")
    return run


def controlled_run(db: Connection, caller: Caller, run_id: int) -> Run:
    """`own_run`, for what a maintainer may do to anyone's run."""
    return read_run(db, run_id) if caller.is_maintainer else own_run(db, caller, run_id)
