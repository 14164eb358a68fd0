"""Which runs a worker is offered, in what order, and how far it is trusted with their pairs.

Higher priority goes first. Runs of one priority share the workers by start-time fair queuing: each lease takes up an
interval on a virtual clock, whose length is its core-seconds divided by the run's weight. The run whose last interval
ends first goes next. A new or idle run starts from the clock's present time, so it can't save up a share.

In a large fleet a worker stays with a run that it has prepared, while that run is only a little ahead on the clock.
Each change of run costs the worker a build or a check of its options, and the server a request and a contribution.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from sqlalchemy import Connection, and_, func, select, text

from thetatune.protocol.leases import LeaseRequest, WorkerOffer
from thetatune_server import requirements
from thetatune_server.access.callers import Caller
from thetatune_server.leasing.expiry import expiry_is_due
from thetatune_server.leasing.pace import Pace
from thetatune_server.runs.config import RunConfig, config_of
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import RUNS, Run
from thetatune_server.storage.prepared import matches_param
from thetatune_server.storage.schema import account_audits, contributions, runs, workers

MAX_LOST_LEASES = 3  # in a row, with no result between


class Trust(Enum):
    """A worker's standing in one run."""

    PROVEN = auto()  # it has a result in the run, or uses the admin token
    UNPROVEN = auto()  # it has no result yet, and is held to the quotas below
    UNRELIABLE = auto()  # it keeps losing leases, and gets one pair at a time until its next result


def trust_in(caller: Caller, results: int, lost_leases: int) -> Trust:
    """`results` counts the tune's pairs and its verifications'."""
    if caller.admin_token:
        return Trust.PROVEN
    if lost_leases >= MAX_LOST_LEASES:
        return Trust.UNRELIABLE
    return Trust.PROVEN if results else Trust.UNPROVEN


def unproven_worker_quota(most_pairs_out: int) -> int:
    return max(1, most_pairs_out // 4)


def unproven_account_quota(most_pairs_out: int) -> int:
    """For all of an account's unproven workers together, since anyone can make up more names."""
    return max(1, most_pairs_out * 3 // 4)


FULL_RUNS_TRIED = 3  # in one request
LEAD = 0.01  # how far ahead a run may get by keeping its workers, as a share of what the fleet plays in one pace


class _PlayingRun(NamedTuple):
    """Columns of a run that is being played, and then of this worker's contribution to it."""

    id: int
    created_at: float
    priority: int
    weight: float
    turn_start: float
    turn_end: float
    turnaround: float | None
    pairs: int
    pairs_done: int
    pairs_out: int
    verifying: int
    next_expiry: float | None
    own_results: int
    own_lost_leases: int
    own_flag: str | None
    left_because: str | None
    left_instance: str | None


@dataclass(frozen=True)
class Candidate:
    """A run that the worker may be leased pairs of."""

    run_id: int
    config: RunConfig
    virtual_now: float  # the virtual clock of its priority
    usual_turnaround: float  # the mean over all candidates, used while this run has no result
    own_results: int  # this and the next are the worker's, as they were before the run was locked
    own_lost_leases: int

    def charge(self, run: Run, pair_set: PairSet, pairs: int) -> None:
        """Count a lease against the run's share of the workers."""
        seconds = max(1.0, run.pair_seconds or pair_set.turnaround or self.usual_turnaround)  # less is mostly noise
        run.turn_start = max(run.turn_end, self.virtual_now)
        run.turn_end = run.turn_start + pairs * seconds * self.config.cores_needed / run.weight


_WORKER = (
    select(workers.c.id).where(matches_param(workers.c.account_id), matches_param(workers.c.name)).scalar_subquery()
)
_OWN_CONTRIBUTION = and_(contributions.c.run_id == runs.c.id, contributions.c.worker_id == _WORKER)
_OWN_ACCOUNT = and_(account_audits.c.run_id == runs.c.id, matches_param(account_audits.c.account_id))
_COLUMNS = {
    **contributions.c,
    **runs.c,
    "own_results": func.coalesce(contributions.c.pairs + contributions.c.verification_pairs, text("0")),
    "own_lost_leases": func.coalesce(contributions.c.forfeits, text("0")),
    "own_flag": func.coalesce(contributions.c.flag, account_audits.c.flag),
}
_PLAYING = RUNS.listing(
    select(*(_COLUMNS[name] for name in _PlayingRun._fields))
    .select_from(runs.outerjoin(contributions, _OWN_CONTRIBUTION).outerjoin(account_audits, _OWN_ACCOUNT))
    .where(text("runs.status IN ('active', 'verifying')")),
    _PlayingRun,
)


def candidates_for(
    db: Connection, caller: Caller, request: LeaseRequest, now: float, pace: Pace, lacking: set[str]
) -> tuple[Iterator[Candidate], list[str]]:
    """The runs to try, in order, and why the worker can't play each of the others. Adds to `lacking`."""
    offer, eligible, reasons = request.worker, [], []
    clocks: dict[int, float] = {}
    for run in _PLAYING.all(db, account_id=caller.account_id, name=offer.name):
        if request.run_id not in (None, run.id):
            continue
        config = config_of(db, run)
        if reason := requirements.why_unable(config, offer) or _why_excluded(run, caller, offer):
            reasons.append(f"Run {run.id} {reason}")
            lacking.update(config.features.difference(offer.features))
        else:
            eligible.append((run, config))
            clocks[run.priority] = max(clocks.get(run.priority, 0.0), run.turn_start)
    known = [run.turnaround for run, _ in eligible if run.turnaround]
    usual = sum(known) / len(known) if known else 1.0
    lead = LEAD * pace.workers * pace.seconds / max((run.weight for run, _ in eligible), default=1.0)

    def place(run: _PlayingRun) -> tuple[float, ...]:
        return -run.priority, run.turn_end - lead * (run.id in request.pairs_by_run), run.id

    eligible.sort(key=lambda pair: place(pair[0]))
    tried = _worth_trying(eligible, caller, now, pace.lease_seconds)
    return (
        Candidate(run.id, config, clocks[run.priority] - lead, usual, run.own_results, run.own_lost_leases)
        for run, config in tried
    ), reasons


def _worth_trying(
    eligible: list[tuple[_PlayingRun, RunConfig]], caller: Caller, now: float, lease_seconds: float
) -> Iterator[tuple[_PlayingRun, RunConfig]]:
    """A full run may have overdue pairs, but finding out costs its lock.

    So only the first few are tried, and one of the rest at random, which in time reaches every run.
    """

    def is_full(run: _PlayingRun, config: RunConfig) -> bool:
        return not expiry_is_due(run.next_expiry, now, lease_seconds) and _looks_full(run, config, caller)

    full_runs, chosen = 0, None
    for place, (run, config) in enumerate(eligible):
        full_runs += (full := is_full(run, config))
        if full and full_runs == FULL_RUNS_TRIED:
            chosen = random.choice([each[0].id for each in eligible[place:] if is_full(*each)])
        if not full or chosen in (None, run.id):
            yield run, config


def _looks_full(run: _PlayingRun, config: RunConfig, caller: Caller) -> bool:
    """Whether, judged without its lock, the run has as many pairs out as this worker could bring it to."""
    if run.verifying or run.next_expiry is None:
        return False
    most_out = config.most_pairs_out(run.pairs)
    if trust_in(caller, run.own_results, run.own_lost_leases) is not Trust.PROVEN:
        most_out = unproven_account_quota(most_out)
    return run.pairs_out >= min(most_out, run.pairs - run.pairs_done)


def _why_excluded(run: _PlayingRun, caller: Caller, offer: WorkerOffer) -> str | None:
    if run.own_flag and not caller.admin_token:
        return "has flagged this worker's results, and waits for its owner to look."
    if run.left_because and run.left_instance == offer.instance:
        return f"was left by this worker: {run.left_because.splitlines()[0][:200]}"
    return None
