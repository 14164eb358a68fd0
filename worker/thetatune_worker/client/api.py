"""The server's routes, as a worker uses them."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias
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
    SyncReply,
    SyncRequest,
)
from thetatune.protocol.pace import MAX_PACE_SECONDS, PACE_HEADER
from thetatune.protocol.validation_errors import describe_errors
from thetatune_worker.client.connection import Connection, retry_after
from thetatune_worker.client.network import one_line
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Unplayable

_SHORTEST_LEASE_SECONDS = 0.5
_SHORTEST_IDLE_SECONDS = 1.0
# From a server that has been downgraded, a proxy that doesn't pass this request, or a fault in one part of it.
_SYNC_FAILURES = (404, 405, 413, 500)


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


LeaseAnswer: TypeAlias = Granted | Unreadable | NoWork


class Api:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.pace_seconds = 0.0  # as the server last gave it; servers before release 0.3.0 give none
        self.can_sync = False  # whether the server's last reply showed that it has `sync`
        self.how_to_upgrade = ""  # as the server last said, if this worker is too old for one of its runs

    def lease(self, request: LeaseRequest) -> LeaseAnswer:
        response = self._connection.post("leases", request)
        self._note_pace(response)
        if response.status_code == httpx.codes.NO_CONTENT:
            return self._no_work(unquote(response.headers.get(IDLE_HEADER, "")), retry_after(response))
        return self._read_lease(response, response.content)

    def sync(self, request: SyncRequest) -> tuple[list[Receipt | None], LeaseAnswer] | None:
        """Return each report's receipt and the new lease, or None if the parts must be sent one by one."""
        try:
            response = self._connection.post("sync", request, unchecked=_SYNC_FAILURES)
            reply = read_reply(SyncReply, response.content)
        except (RequestRefused, ValidationError):
            return None
        if len(reply.receipts) != len(request.reports):
            return None
        self._note_pace(response)
        self.how_to_upgrade = one_line(reply.upgrade or self.how_to_upgrade)
        if reply.lease is None:
            return reply.receipts, self._no_work(reply.idle or "")
        return reply.receipts, self._read_lease(response, json.dumps(reply.lease))

    def report(self, ref: LeaseRef, report: Report) -> bool:
        """Return whether the lease still holds pairs."""
        return self._holds_pairs(self._connection.post(f"leases/{ref.id}/results", report))

    def heartbeat(self, ref: LeaseRef) -> bool:
        """Return whether the lease still holds pairs."""
        try:
            return self._holds_pairs(self._connection.post(f"leases/{ref.id}/heartbeat", None))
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

    def _read_lease(self, response: httpx.Response, content: bytes | str) -> Granted | Unreadable:
        try:
            lease = read_reply(Lease, content)
        except ValidationError as error:
            try:
                return Unreadable(read_reply(LeaseRef, content), _describe(error))
            except ValidationError:
                raise ThetatuneError(self._connection.describe_wrong_server(response)) from None
        self._note_pace(response, lease.pace_seconds)
        ref = LeaseRef(id=lease.id, run_id=lease.run_id)
        if not (lease.engine.referee or (lease.limit and lease.limit.is_known)):
            return Unreadable(ref, "its limit is of an unknown kind, so the run needs a newer worker")
        return Granted(ref, lease, max(_SHORTEST_LEASE_SECONDS, lease.seconds))

    def _no_work(self, reason: str, wait: float = 0.0) -> NoWork:
        """A server that gives its pace has the same in Retry-After, and the worker waits for its turn anyway."""
        reason = one_line(reason) or "the server has no work for this worker"
        return NoWork(reason, _SHORTEST_IDLE_SECONDS if self.can_sync else wait)

    def _holds_pairs(self, response: httpx.Response) -> bool:
        try:
            receipt = read_reply(Receipt, response.content)
        except ValidationError:  # something else answered in the server's place, so the request must be sent again
            raise ServerUnavailable("its reply was no receipt") from None
        self._note_pace(response, receipt.pace_seconds)
        return receipt.held > 0

    def _note_pace(self, response: httpx.Response, seconds: float = 0.0) -> None:
        self.can_sync = False
        with suppress(KeyError, ValueError):
            seconds, self.can_sync = float(response.headers[PACE_HEADER]), True
        self.pace_seconds = min(seconds, MAX_PACE_SECONDS) if seconds > 0 else 0.0


def _describe(error: ValidationError) -> str:
    return "; ".join(describe_errors(error.errors())[:4])
