"""Routes for workers."""

import math
from collections.abc import AsyncIterator
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from thetatune.protocol.fields import Sha256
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
from thetatune_server.access.callers import Access
from thetatune_server.api.large_reports import IN_MEMORY, receive_large_report
from thetatune_server.leasing import grants, lease_actions, results
from thetatune_server.leasing.idle_polling import IdleWorkers
from thetatune_server.queries.run_views import dump_json_list
from thetatune_server.uploads import files
from thetatune_server.web import rate_limits
from thetatune_server.web.context import caller_of, context_of, database_of
from thetatune_server.web.routing import Id, Routes, encoded_response, json_response

routes = Routes("leases")
_idle = IdleWorkers()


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
    database, caller, seconds = database_of(request), caller_of(request), context_of(request).settings.lease_seconds
    rate_limits.count_worker(request, ask.worker.name)
    database.refuse_new_work_if_behind()
    answer = await database.write_batched(grants.lease, caller, ask, seconds, tried={})
    if not isinstance(answer, grants.Idle):
        return json_response(answer, 201)
    reason, wait = quote(answer.reason[:600], safe=" ,:"), _idle.wait((caller.account_id, ask.worker.name))
    return Response(status_code=204, headers={IDLE_HEADER: reason, "Retry-After": str(math.ceil(wait))})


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
    context = context_of(request)
    seconds = context.settings.lease_seconds
    receipt = await context.database.write_batched(results.report, caller_of(request), lease_id, report, seconds)
    return json_response(vars(receipt))


@routes.add("POST", "/leases/{lease_id}/heartbeat", Access.WORK)
async def renew_lease(request: Request, lease_id: Id) -> Receipt:
    context = context_of(request)
    return await context.database.write_batched(
        lease_actions.heartbeat, caller_of(request), lease_id, context.settings.lease_seconds
    )


@routes.add("POST", "/leases/{lease_id}/release", Access.WORK)
async def release_lease(request: Request, lease_id: Id) -> Receipt:
    """Give back the pairs that haven't been reported."""
    return await database_of(request).write_batched(lease_actions.release, caller_of(request), lease_id)


@routes.add("POST", "/leases/{lease_id}/problem", Access.WORK)
async def report_problem(request: Request, lease_id: Id, problem: Problem) -> Receipt:
    return await database_of(request).write(lease_actions.report_problem, caller_of(request), lease_id, problem)


@routes.add("POST", "/leases/{lease_id}/failure", Access.WORK)
async def report_failure(request: Request, lease_id: Id, failure: RefereeFailure) -> Receipt:
    """Log a failure of the run's referee. The lease keeps its pairs."""
    return await database_of(request).write(lease_actions.report_failure, caller_of(request), lease_id, failure)


@routes.add("GET", "/leases/{lease_id}/parameters", Access.WORK, response_model=list[ParameterRange])
async def lease_parameters(request: Request, lease_id: Id) -> Response:
    def read(db: Connection) -> Response:
        return encoded_response(dump_json_list(lease_actions.parameter_ranges(db, caller_of(request), lease_id)))

    return await rate_limits.rate_limited_read(request, read)


@routes.add(
    "GET",
    "/leases/{lease_id}/files/{sha256}",
    Access.WORK,
    response_class=StreamingResponse,
    responses={200: {"content": {"application/octet-stream": {}}}},
)
async def download_file(request: Request, lease_id: Id, sha256: Sha256) -> Response:
    """A binary or a network of the lease's run."""
    database = database_of(request)
    size = await database.look_up(lease_actions.file_size, caller_of(request), lease_id, sha256)

    async def chunks() -> AsyncIterator[bytes]:
        for number in range(math.ceil(size / files.CHUNK_BYTES)):
            yield await database.read(files.chunk, sha256, number)

    return StreamingResponse(chunks(), media_type="application/octet-stream", headers={"Content-Length": str(size)})
