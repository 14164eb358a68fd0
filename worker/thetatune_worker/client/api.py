"""The server's routes, as a worker uses them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

import httpx
from pydantic import BaseModel, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.compatibility import read_reply
from thetatune.protocol.leases import (
    IDLE_HEADER,
    Lease,
    LeaseRequest,
    ParameterRange,
    Problem,
    Receipt,
    RefereeFailure,
    Report,
)
from thetatune.protocol.validation_errors import describe_errors
from thetatune_worker.client.connection import Connection, retry_after
from thetatune_worker.client.network import one_line
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Unplayable

_SHORTEST_LEASE_SECONDS = 0.5


class LeaseRef(BaseModel, frozen=True):
    """Enough to report on a lease or give it back, even if the rest of it can't be read."""

    id: int
    run_id: int


@dataclass(frozen=True)
class Granted:
    ref: LeaseRef
    lease: Lease
    seconds: float  # how long it lasts without a report or a heartbeat


@dataclass(frozen=True)
class Unreadable:
    """A lease that needs a newer worker, or that breaks the protocol, as a line break in an option does."""

    ref: LeaseRef
    reason: str


@dataclass(frozen=True)
class NoWork:
    reason: str
    retry_after: float


class Api:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def lease(self, request: LeaseRequest) -> Granted | Unreadable | NoWork:
        response = self._connection.post("leases", request)
        if response.status_code == httpx.codes.NO_CONTENT:
            reason = one_line(unquote(response.headers.get(IDLE_HEADER, "")))
            return NoWork(reason or "the server has no work for this worker", retry_after(response))
        try:
            lease = read_reply(Lease, response.content)
        except ValidationError as error:
            try:
                return Unreadable(read_reply(LeaseRef, response.content), _describe(error))
            except ValidationError:
                raise ThetatuneError(self._connection.describe_wrong_server(response)) from None
        ref = LeaseRef(id=lease.id, run_id=lease.run_id)
        if not (lease.engine.referee or (lease.limit and lease.limit.is_known)):
            return Unreadable(ref, "its limit is of an unknown kind, so the run needs a newer worker")
        return Granted(ref, lease, max(_SHORTEST_LEASE_SECONDS, lease.seconds))

    def report(self, ref: LeaseRef, report: Report) -> bool:
        """Return whether the lease still holds pairs."""
        return _holds_pairs(self._connection.post(f"leases/{ref.id}/results", report))

    def heartbeat(self, ref: LeaseRef) -> bool:
        """Return whether the lease still holds pairs."""
        try:
            return _holds_pairs(self._connection.post(f"leases/{ref.id}/heartbeat", None))
        except RequestRefused:  # the lease is gone, as when its run was deleted
            return False

    def release(self, ref: LeaseRef) -> None:
        with suppress(RequestRefused):  # the lease is gone already
            self._connection.post(f"leases/{ref.id}/release", None)

    def problem(self, ref: LeaseRef, problem: Problem) -> None:
        with suppress(RequestRefused):  # the lease is gone already
            self._connection.post(f"leases/{ref.id}/problem", problem)

    def failure(self, ref: LeaseRef, failure: RefereeFailure) -> None:
        with suppress(RequestRefused):  # the lease is gone already
            self._connection.post(f"leases/{ref.id}/failure", failure)

    def parameters(self, ref: LeaseRef) -> list[ParameterRange]:
        try:
            return read_reply(list[ParameterRange], self._connection.get(f"leases/{ref.id}/parameters").content)
        except RequestRefused as refused:
            raise Unplayable(f"The server won't give the run's parameters: {refused}") from None
        except ValidationError as error:
            raise Unplayable(f"This worker can't read the run's parameters: {_describe(error)}.") from None

    def file(self, ref: LeaseRef, sha256: str) -> Iterator[bytes]:
        return self._connection.stream(f"leases/{ref.id}/files/{sha256}")


def _holds_pairs(response: httpx.Response) -> bool:
    try:
        return read_reply(Receipt, response.content).held > 0
    except ValidationError:  # something else answered in the server's place, so the request must be sent again
        raise ServerUnavailable("its reply was no receipt") from None


def _describe(error: ValidationError) -> str:
    return "; ".join(describe_errors(error.errors())[:4])
