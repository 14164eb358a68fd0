"""The server's routes, as a worker uses them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import unquote

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.leases import IDLE_HEADER, Lease, LeaseRequest, ParameterRange, Problem, Receipt, Report
from thetatune.protocol.validation_errors import describe_errors
from thetatune_worker.client.connection import Connection, one_line, retry_after
from thetatune_worker.errors import RequestRefused

_RANGES = TypeAdapter(list[ParameterRange])
_SHORTEST_LEASE_SECONDS = 0.5


class LeaseRef(BaseModel, frozen=True):
    """All that it takes to speak of a lease, even of one that is otherwise unreadable."""

    id: int
    run_id: int


class _RunParameters(BaseModel):
    params: list[ParameterRange]


@dataclass(frozen=True)
class Granted:
    ticket: LeaseRef
    lease: Lease
    seconds: float  # how long it lasts without a report or a heartbeat


@dataclass(frozen=True)
class Unreadable:
    """A lease with something in it that the protocol forbids, such as a line break in an option."""

    ticket: LeaseRef
    reason: str


@dataclass(frozen=True)
class NoWork:
    reason: str
    retry_after: float


class Api:
    """Only `lease` and `report` need their routes. The other methods make do without theirs."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def lease(self, request: LeaseRequest) -> Granted | Unreadable | NoWork:
        response = self._connection.post("leases", request)
        if response.status_code == httpx.codes.NO_CONTENT:
            reason = one_line(unquote(response.headers.get(IDLE_HEADER, "")))
            return NoWork(reason or "the server has no work for this worker", retry_after(response))
        try:
            lease = Lease.model_validate_json(response.content)
        except ValidationError as error:
            try:
                return Unreadable(
                    LeaseRef.model_validate_json(response.content), "; ".join(describe_errors(error.errors())[:4])
                )
            except ValidationError:
                raise ThetatuneError(self._connection.describe_stranger(response)) from None
        return Granted(LeaseRef(id=lease.id, run_id=lease.run_id), lease, _lifetime(lease))

    def report(self, ticket: LeaseRef, report: Report) -> bool:
        """Whether the lease may still hold pairs."""
        return _still_held(self._connection.post(f"leases/{ticket.id}/results", report))

    def heartbeat(self, ticket: LeaseRef) -> bool:
        """Whether the lease may still hold pairs."""
        try:
            return _still_held(self._post_optional(ticket, "heartbeat"))
        except RequestRefused:
            return True  # if the lease is gone rather than the route, the next report finds that out

    def release(self, ticket: LeaseRef) -> None:
        with suppress(RequestRefused):
            self._post_optional(ticket, "release")

    def problem(self, ticket: LeaseRef, problem: Problem) -> None:
        with suppress(RequestRefused):
            self._post_optional(ticket, "problem", problem)

    def parameters(self, ticket: LeaseRef) -> list[ParameterRange] | None:
        with suppress(RequestRefused, ValidationError):
            return _RANGES.validate_json(self._connection.get(f"leases/{ticket.id}/parameters").content)
        with suppress(RequestRefused, ValidationError):
            return _RunParameters.model_validate_json(self._connection.get(f"runs/{ticket.run_id}").content).params
        return None

    def file(self, ticket: LeaseRef, sha256: str) -> Iterator[bytes]:
        return self._connection.stream(f"leases/{ticket.id}/files/{sha256}")

    def _post_optional(self, ticket: LeaseRef, route: str, body: BaseModel | None = None) -> httpx.Response:
        return self._connection.post(f"leases/{ticket.id}/{route}", body, optional=True)


def _still_held(response: httpx.Response) -> bool:
    try:
        receipt = Receipt.model_validate_json(response.content)
    except ValidationError:
        return True
    return receipt.held > 0 or "held" not in receipt.model_fields_set


def _lifetime(lease: Lease) -> float:
    seconds = lease.seconds
    if "seconds" not in lease.model_fields_set:  # the two clocks may disagree, so the expiry can only shorten it
        expiry = lease.expires_at if lease.expires_at.tzinfo else lease.expires_at.replace(tzinfo=UTC)
        seconds = min(seconds, (expiry - datetime.now(UTC)).total_seconds())
    return seconds if seconds > _SHORTEST_LEASE_SECONDS else _SHORTEST_LEASE_SECONDS
