"""Builds the FastAPI app from the API's routes, the dashboard and the middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from thetatune_server import dashboard
from thetatune_server.api import (
    accounts,
    downloads,
    fleet,
    games,
    health,
    launch_previews,
    leases,
    networks,
    run_actions,
    runs,
    uploads,
)
from thetatune_server.notifications.notifier import notifying, read_addresses
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database
from thetatune_server.web import error_responses
from thetatune_server.web.context import Context
from thetatune_server.web.deferred_routes import build_routes
from thetatune_server.web.middleware import ForwardingMiddleware, ReplyLimitMiddleware, RequestMetricsMiddleware

_FASTAPI_OPTIONS: dict[str, Any] = {
    "docs_url": None,
    "redoc_url": None,
    "telemetry": {"tracing": False, "metrics": False, "logs": False},  # or each request looks for an exporter
}


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        build_routes(self)
        spec = super().openapi()
        spec["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return spec


def create_app(settings: Settings) -> FastAPI:
    """The database must have been migrated."""
    addresses = read_addresses(settings.notify_urls)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        database = Database(settings.database_url)
        app.state.context = Context(settings, database)
        try:
            async with notifying(addresses, settings, database):
                yield
        finally:
            database.close()

    app = _App(title="thetatune", version=version("thetatune"), lifespan=lifespan, **_FASTAPI_OPTIONS)
    for group in (
        leases,
        runs,
        run_actions,
        games,
        fleet,
        uploads,
        networks,
        accounts,
        launch_previews,
        health,
        downloads,
    ):  # the busiest is matched first
        group.routes.install(app)
    for kind in error_responses.REFUSALS:
        app.add_exception_handler(kind, error_responses.refuse)
    dashboard.install(app)
    app.add_middleware(ReplyLimitMiddleware)
    app.add_middleware(RequestMetricsMiddleware, access_log=settings.access_log)
    app.add_middleware(ForwardingMiddleware)  # the last is the outermost
    return app
