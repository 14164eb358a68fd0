"""Routes for supervisors and monitors."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from sqlalchemy import Connection, select

from thetatune_server import metrics
from thetatune_server.access.callers import Access
from thetatune_server.storage.schema import accounts
from thetatune_server.web.context import database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Routes

routes = Routes("health", prefix="")


@routes.add("HEAD", "/healthz", Access.OPEN, include_in_schema=False)
@routes.add("GET", "/healthz", Access.OPEN)
async def alive() -> dict[str, str]:
    """Liveness: the process has migrated its database and is answering. Restart it if this fails."""
    return {"status": "ok"}


@routes.add("HEAD", "/readyz", Access.OPEN, include_in_schema=False)
@routes.add("GET", "/readyz", Access.OPEN)
async def ready(request: Request) -> dict[str, str]:
    """Readiness: the database is answering too. Send this process no requests while this fails."""
    await database_of(request).look_up(_read_a_row)
    return {"status": "ok"}


@routes.add("GET", "/metrics", Access.READ, response_class=PlainTextResponse)
async def prometheus_metrics(request: Request) -> Response:
    return Response(await rate_limited_read(request, metrics.render), media_type=metrics.CONTENT_TYPE)


def _read_a_row(db: Connection) -> None:
    db.scalar(select(accounts.c.id).limit(1))
