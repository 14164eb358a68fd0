"""What a worker can do with a lease besides reporting results."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import Connection

from thetatune.protocol.leases import ParameterRange, Problem, Receipt, RefereeFailure
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.kinds import kind_of
from thetatune_server.leasing import expiry
from thetatune_server.run_actions import lifecycle
from thetatune_server.runs import contributions, events, matches, open_pairs
from thetatune_server.runs.config import config_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.run import read_run
from thetatune_server.uploads import files

LOGGED_DEPARTURES = 200  # for each run; beyond these, only its list of workers shows why each one left
LOGGED_FAILURES = 200  # of a run's referee


def receipt(lease: LeaseRow, counted: int = 0) -> Receipt:
    expires_at = datetime.fromtimestamp(lease.expires_at, UTC) if lease.held else None
    return Receipt(counted=counted, held=lease.held, expires_at=expires_at)


def heartbeat(db: Connection, caller: Caller, lease_id: int, seconds: float) -> Receipt:
    (run, lease), now = open_pairs.lock_own_lease(db, caller, lease_id), time.time()
    if lease.held and not matches.leasable(db, run, lease.verification_id):
        open_pairs.give_back(db, run, [lease])  # its match has ended
    if lease.held:
        expiry.renew(lease, now, seconds)
        open_pairs.save_lease(db, lease)
    return receipt(lease)


def release(db: Connection, caller: Caller, lease_id: int) -> Receipt:
    run, lease = open_pairs.lock_own_lease(db, caller, lease_id)
    open_pairs.give_back(db, run, [lease])
    return Receipt()


def report_problem(db: Connection, caller: Caller, lease_id: int, problem: Problem) -> Receipt:
    run, own = open_pairs.lock_own_lease(db, caller, lease_id)
    worker_id = own.worker_id
    open_pairs.give_back(db, run, open_pairs.leases_of_worker(db, run.id, worker_id))
    if RunStatus(run.status).ended:
        return Receipt()
    contribution, message = contributions.get(db, run.id, worker_id), problem.message.strip() or "It gave no reason."
    repeated = contribution.left_because == message
    contribution.left_because, contribution.left_instance = message, workers.instance_of(db, worker_id)
    if problem.blames_run and caller.manages(run.owner_id):
        lifecycle.fail(db, run, message)
    elif not repeated and events.count(db, run.id, EventKind.WORKER_LEFT) < LOGGED_DEPARTURES:
        events.record(
            db, run.id, None, EventKind.WORKER_LEFT, f"{workers.full_name(db, worker_id)} left the run: {message}"
        )
    return Receipt()


def report_failure(db: Connection, caller: Caller, lease_id: int, failure: RefereeFailure) -> Receipt:
    run, lease = open_pairs.lock_own_lease(db, caller, lease_id)
    if not config_of(db, run).settings.engine.referee:
        raise Conflict(f"Run {run.id} has no referee.")
    if (number := events.count(db, run.id, EventKind.REFEREE_FAILED) + 1) <= LOGGED_FAILURES:
        last = ", the last to be logged" * (number == LOGGED_FAILURES)
        text = f"Failure {number}{last}, on {workers.full_name(db, lease.worker_id)}. {failure.message}"
        events.record(db, run.id, None, EventKind.REFEREE_FAILED, text)
    return receipt(lease)


def parameter_ranges(db: Connection, caller: Caller, lease_id: int) -> Iterable[ParameterRange]:
    run = read_run(db, open_pairs.own_lease(db, caller, lease_id).run_id)
    return kind_of(db, run).parameter_ranges()


def file_size(db: Connection, caller: Caller, lease_id: int, sha256: str) -> int:
    """A worker may fetch only the files of a run that it has leased pairs of."""
    config = config_of(db, read_run(db, open_pairs.own_lease(db, caller, lease_id).run_id))
    binaries = [binary for engine in config.settings.engines.values() for binary in engine.files.values()]
    if sha256 not in [*binaries, *(network.sha256 for used in config.networks.values() for network in used)]:
        raise NotFound(f"The run of lease {lease_id} has no file with this SHA-256.")
    if (size := files.size_of(db, sha256)) is None:
        raise NotFound("That network has been deleted from the library. Add its file again.")
    return size
