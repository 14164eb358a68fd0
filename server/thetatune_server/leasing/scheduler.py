"""Which runs a worker is offered, and in what order.

Higher priority goes first. Within a priority it is start-time fair queuing: each lease is a turn on a virtual clock,
as long as its core-seconds over the run's weight, and the run whose next turn would start first goes first. A run
that was idle or is new starts at the clock's present, so it can't save up turns.
"""

import random
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, and_, select, text

from thetatune.protocol.leases import LeaseRequest, WorkerOffer, repository_allowed
from thetatune_server.access.callers import Caller
from thetatune_server.runs.config import RunConfig, config_of
from thetatune_server.runs.run import Run
from thetatune_server.runs.stage import Stage
from thetatune_server.storage.prepared import Query, given
from thetatune_server.storage.schema import contributions, runs, workers

CROWDED_TRIES = 3


class _Playing(NamedTuple):
    id: int
    created_at: float
    priority: int
    turn_start: float
    turn_end: float
    turnaround: float | None
    pairs: int
    pairs_done: int
    pairs_out: int
    verifying: int
    next_expiry: float | None
    given: int | None  # by this worker, as are the rest
    flag: str | None
    left_because: str | None
    left_instance: str | None


@dataclass(frozen=True)
class Candidate:
    run_id: int
    setup: RunConfig
    clock: float
    usual_turnaround: float  # of the rival runs, for a run that has no result yet

    def charge(self, run: Run, stage: Stage, pairs: int) -> None:
        seconds = max(1.0, stage.turnaround or self.usual_turnaround)  # below a second it is mostly noise
        run.turn_start = max(run.turn_end, self.clock)
        run.turn_end = run.turn_start + pairs * seconds * self.setup.cores_needed / run.weight


_WORKER = select(workers.c.id).where(given(workers.c.account_id), given(workers.c.name)).scalar_subquery()
_OWN_PART = and_(contributions.c.run_id == runs.c.id, contributions.c.worker_id == _WORKER)
_PLAYING = Query(
    select(*({**contributions.c, **runs.c, "given": contributions.c.pairs}[name] for name in _Playing._fields))
    .select_from(runs.outerjoin(contributions, _OWN_PART))
    .where(text("runs.status IN ('active', 'verifying')")),
    _Playing,
)


def candidates_for(
    db: Connection, caller: Caller, request: LeaseRequest, now: float
) -> tuple[list[Candidate], list[str]]:
    """The runs to try, in order, and why the worker can't play each of the others."""
    offer, eligible, reasons = request.worker, [], []
    clocks: dict[int, float] = {}
    for run in _PLAYING.all(db, account_id=caller.account_id, name=offer.name):
        if request.run_id not in (None, run.id):
            continue
        setup = config_of(db, run)
        if reason := _unfit(setup, offer) or _kept_out(run, caller, offer):
            reasons.append(f"Run {run.id} {reason}")
        else:
            eligible.append((run, setup))
            clocks[run.priority] = max(clocks.get(run.priority, 0.0), run.turn_start)
    known = [run.turnaround for run, _ in eligible if run.turnaround]
    usual = sum(known) / len(known) if known else 1.0
    eligible.sort(key=lambda pair: (-pair[0].priority, pair[0].turn_end, pair[0].id))
    # Trying a run that has no room takes its lock and a scan, so an idle worker tries only a few: any might be stuck.
    crowded = [run.id for run, setup in eligible if _crowded(run, setup, caller, now)][CROWDED_TRIES - 1 :]
    passed = set(random.sample(crowded, len(crowded) - 1) if crowded else ())
    return [
        Candidate(run.id, setup, clocks[run.priority], usual) for run, setup in eligible if run.id not in passed
    ], reasons


def _crowded(run: _Playing, setup: RunConfig, caller: Caller, now: float) -> bool:
    if run.verifying or (run.next_expiry or now) <= now:
        return False
    room = setup.most_pairs_out(run.pairs)
    if not (caller.admin_token or run.given):
        room = trial_room(room)
    return run.pairs_out >= min(room, run.pairs - run.pairs_done)


def trial_room(room: int) -> int:
    """How much of a run's room one account's workers may take while they have shown no result."""
    return max(1, room * 3 // 4)


def _unfit(setup: RunConfig, offer: WorkerOffer) -> str | None:
    engine = setup.settings.engine
    if engine.git:
        if not repository_allowed(engine.git.url, offer.repositories):
            return f"is built from {engine.git.url}, which this worker doesn't allow."
    elif engine.binaries:
        if not offer.downloads:
            return "needs a download, which this worker doesn't allow."
        if offer.platform not in engine.binaries:
            return f"has no binary for {offer.platform or 'an unnamed platform'}."
    elif engine.name not in offer.engines:
        return f'needs the engine "{engine.name}", which this worker doesn\'t have.'
    if offer.cores is not None and setup.cores_needed > offer.cores:
        return f"needs {setup.cores_needed} threads, and this worker offers {offer.cores}."
    if offer.memory_mb is not None and setup.memory_needed > offer.memory_mb:
        return f"needs {setup.memory_needed:,} MB for its hash tables, and this worker offers {offer.memory_mb:,}."
    return None


def _kept_out(run: _Playing, caller: Caller, offer: WorkerOffer) -> str | None:
    if run.flag and not caller.admin_token:
        return "has flagged this worker's results, and waits for its owner to look."
    if run.left_because and run.left_instance == offer.instance:
        return f"was left by this worker: {run.left_because.splitlines()[0][:200]}"
    return None
