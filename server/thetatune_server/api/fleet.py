"""Routes about the workers of all runs."""

from fastapi import Request

from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.views import WorkerView
from thetatune_server.access import workers
from thetatune_server.access.callers import Access
from thetatune_server.web.context import database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Offset, PageSize, Routes

routes = Routes("fleet")


@routes.add("GET", "/workers", Access.READ)
async def list_workers(request: Request, offset: Offset = 0, limit: PageSize = 1000) -> list[WorkerView]:
    return await rate_limited_read(request, workers.list_workers, offset, limit)


@routes.add("POST", "/workers/block", Access.ADMIN, status_code=204)
async def block_workers(request: Request, body: WorkerSelection) -> None:
    """Blocked workers get no more pairs. Their results still count until they are purged."""
    await database_of(request).write(workers.set_blocked, body, True)


@routes.add("POST", "/workers/unblock", Access.ADMIN, status_code=204)
async def unblock_workers(request: Request, body: WorkerSelection) -> None:
    await database_of(request).write(workers.set_blocked, body, False)
