"""Routes for workers."""

import asyncio
import logging
import math
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.protocol.features import Feature
from thetatune.protocol.fields import Sha256
from thetatune.protocol.leases import (
    IDLE_HEADER,
    MAX_SYNC_BYTES,
    Lease,
    LeaseReport,
    LeaseRequest,
    ParameterRange,
    Problem,
    Receipt,
    RefereeFailure,
    Report,
    SyncReply,
    SyncRequest,
)
from thetatune_server.access.callers import Access
from thetatune_server.api.games import keep_games
from thetatune_server.api.large_reports import IN_MEMORY, receive_large_report
from thetatune_server.api.paced_replies import receipt_fields, receipt_response, with_pace
from thetatune_server.api.uploads import FILE_REPLY, file_response
from thetatune_server.errors import Outdated, Refusal, Unavailable
from thetatune_server.leasing import grants, lease_actions, results, sync
from thetatune_server.leasing.pace import Pace
from thetatune_server.queries import joining
from thetatune_server.queries.run_views import dump_json_list
from thetatune_server.web import rate_limits
from thetatune_server.web.context import base_url, caller_of, context_of, database_of
from thetatune_server.web.routing import Id, Routes, encoded_response, json_response

routes = Routes("leases")
_LONGEST_REASON = 600  # characters
_LONGEST_PRINTED = 1000  # a worker cuts off the rest

log = logging.getLogger("thetatune.server")


async def _pace(request: Request, ask: LeaseRequest | None = None) -> Pace:
    """Only a request that shows the feature `pace` is known to heed it. Every other one counts against the budget."""
    if ask:
        rate_limits.count_worker(request, ask.worker.name)
    return await context_of(request).pacer.pace_for_request(
        heeds_pace=bool(ask and Feature.PACE in ask.worker.features)
    )


async def _lease(request: Request, ask: LeaseRequest, pace: Pace) -> tuple[dict[str, Any] | grants.Idle, str | None]:
    """The answer, and how to upgrade if the worker is too old for some run. An idle worker's reason includes that."""
    database, caller = database_of(request), caller_of(request)
    database.refuse_new_work_if_behind()
    lacking: set[str] = set()

    async def how_to_upgrade() -> str:  # in a thread, since the first call packs the wheel
        return await asyncio.to_thread(joining.how_to_upgrade, base_url(request), [*ask.worker.features, *lacking])

    try:
        answer = await database.write_batched(grants.lease, caller, ask, pace, tried={}, lacking=lacking)
    except Outdated as outdated:
        raise Outdated(f"{outdated.errors[0].text} {await how_to_upgrade()}", field="worker.protocol") from None
    upgrade = await how_to_upgrade() if lacking else None
    if isinstance(answer, grants.Idle):
        ending = f" {upgrade}" if upgrade else ""
        answer = grants.Idle(answer.reason[: max(0, min(_LONGEST_REASON, _LONGEST_PRINTED - len(ending)))] + ending)
    return answer, upgrade


@routes.add("POST", "/sync", Access.WORK, MAX_SYNC_BYTES, fast_path=True, response_model=SyncReply)
async def sync_worker(request: Request, ask: SyncRequest) -> Response:
    """Report on any of a worker's leases, renew or release them, and take the next lease."""
    database, caller, pace = database_of(request), caller_of(request), await _pace(request, ask)

    async def update(report: LeaseReport) -> dict[str, Any] | None:
        try:
            receipt = await database.write_batched(sync.update_lease, caller, report, pace.lease_seconds)
        except Exception as error:  # one lease's trouble must not keep the others' receipts or the new lease back
            if not isinstance(error, Refusal):
                log.exception("Couldn't take the report on lease %d.", report.lease)
            return None
        await keep_games(request, report.lease, report.results)
        return receipt_fields(receipt, pace)

    async def next_lease() -> dict[str, Any]:
        if not ask.wants_lease:
            await database.write_batched(sync.check_in, caller, ask.worker, pace)
            return {}
        answer, upgrade = await _lease(request, ask, pace)
        if isinstance(answer, grants.Idle):
            return {"idle": answer.reason}
        return {"lease": answer, "upgrade": upgrade} if upgrade else {"lease": answer}

    # They queue in this order and share a batch, so the lease is drawn around a θ that includes the results.
    updates, leasing = asyncio.gather(*map(update, ask.reports)), asyncio.ensure_future(next_lease())
    reply: dict[str, Any] = {"receipts": await updates, "lease": None, "idle": None, "pace_seconds": pace.seconds}
    try:
        reply |= await leasing
    except Unavailable as outage:
        if not any(reply["receipts"]):
            raise
        reply["idle"] = str(outage)
    return with_pace(json_response(reply), pace)


@routes.add(
    "POST",
    "/leases",
    Access.WORK,
    fast_path=True,
    status_code=201,
    response_model=Lease,
    responses={204: {"description": f"No work. {IDLE_HEADER} says why, and Retry-After when to ask again."}},
)
async def lease_pairs(request: Request, ask: LeaseRequest) -> Response:
    pace = await _pace(request, ask)
    answer, _ = await _lease(request, ask, pace)
    if not isinstance(answer, grants.Idle):
        return with_pace(json_response(answer, 201), pace)
    reason, wait = quote(answer.reason, safe=" ,:"), max(1, math.ceil(pace.seconds))
    return with_pace(Response(status_code=204, headers={IDLE_HEADER: reason, "Retry-After": str(wait)}), pace)


@routes.add(
    "POST",
    "/leases/{lease_id}/results",
    Access.WORK,
    IN_MEMORY,
    fast_path=True,
    large_body=receive_large_report,
    response_model=Receipt,
)
async def report_results(request: Request, lease_id: Id, report: Report) -> Response:
    """Report some or all of a lease's pairs. Repeating a report is harmless. One bad entry refuses the whole report."""
    database, caller, pace = database_of(request), caller_of(request), await _pace(request)
    receipt = await database.write_batched(results.report, caller, lease_id, report, pace.lease_seconds)
    await keep_games(request, lease_id, report.results)
    return receipt_response(receipt, pace)


@routes.add("POST", "/leases/{lease_id}/heartbeat", Access.WORK, response_model=Receipt)
async def renew_lease(request: Request, lease_id: Id) -> Response:
    database, caller, pace = database_of(request), caller_of(request), await _pace(request)
    return receipt_response(
        await database.write_batched(lease_actions.heartbeat, caller, lease_id, pace.lease_seconds), pace
    )


@routes.add("POST", "/leases/{lease_id}/release", Access.WORK, response_model=Receipt)
async def release_lease(request: Request, lease_id: Id) -> Response:
    """Give back the pairs that haven't been reported."""
    database, caller, pace = database_of(request), caller_of(request), await _pace(request)
    return receipt_response(await database.write_batched(lease_actions.release, caller, lease_id), pace)


@routes.add("POST", "/leases/{lease_id}/problem", Access.WORK, response_model=Receipt)
async def report_problem(request: Request, lease_id: Id, problem: Problem) -> Response:
    database, caller, pace = database_of(request), caller_of(request), await _pace(request)
    return receipt_response(await database.write(lease_actions.report_problem, caller, lease_id, problem), pace)


@routes.add("POST", "/leases/{lease_id}/failure", Access.WORK, response_model=Receipt)
async def report_failure(request: Request, lease_id: Id, failure: RefereeFailure) -> Response:
    """Log a failure of the run's referee. The lease keeps its pairs."""
    database, caller, pace = database_of(request), caller_of(request), await _pace(request)
    return receipt_response(await database.write(lease_actions.report_failure, caller, lease_id, failure), pace)


@routes.add("GET", "/leases/{lease_id}/parameters", Access.WORK, response_model=list[ParameterRange])
async def lease_parameters(request: Request, lease_id: Id) -> Response:
    def read(db: Connection) -> Response:
        return encoded_response(dump_json_list(lease_actions.parameter_ranges(db, caller_of(request), lease_id)))

    await _pace(request)
    return await rate_limits.rate_limited_read(request, read)


@routes.add("GET", "/leases/{lease_id}/files/{sha256}", Access.WORK, **FILE_REPLY)
async def download_file(request: Request, lease_id: Id, sha256: Sha256) -> Response:
    """A binary or a network of the lease's run."""
    await _pace(request)
    database = database_of(request)
    size = await database.look_up(lease_actions.file_size, caller_of(request), lease_id, sha256)
    return file_response(database, sha256, size)
