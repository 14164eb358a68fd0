"""The parts of `POST /sync`. Each is its own job, so that none holds one run's lock while it waits for another's."""

import time

from sqlalchemy import Connection

from thetatune.protocol.leases import LeaseReport, Receipt, WorkerOffer
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.leasing import lease_actions, results
from thetatune_server.leasing.pace import Pace


def update_lease(db: Connection, caller: Caller, report: LeaseReport, seconds: float) -> Receipt:
    """Count its results, and then renew or release it."""
    receipt = results.report(db, caller, report.lease, report, seconds) if report.results else None
    if report.release and (receipt is None or receipt.held):
        lease_actions.release(db, caller, report.lease)
        return Receipt(counted=receipt.counted if receipt else 0)
    return receipt or lease_actions.heartbeat(db, caller, report.lease, seconds)


def check_in(db: Connection, caller: Caller, offer: WorkerOffer, pace: Pace) -> None:
    """For a worker that asks for no lease. A lease checks its worker in by itself."""
    if not caller.blocked:
        workers.check_in(db, caller, offer, time.time(), pace.longest_silence, pace.note_arrival)
