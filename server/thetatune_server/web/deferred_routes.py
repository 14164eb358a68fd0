"""Routes that FastAPI builds only when they are first needed.

Building them all takes half a second, and the server inside `thetatune tune` uses only a few.
"""

from collections.abc import Callable
from typing import Any

from fastapi import FastAPI
from starlette.routing import Route
from starlette.types import Receive, Scope, Send


class _DeferredRoute(Route):
    def __init__(self, app: FastAPI, path: str, endpoint: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(path, endpoint, methods=options["methods"])
        self._router, self._options = app.router, options

    def build(self) -> None:
        """The real route takes this one's place."""
        routes = self._router.routes
        self._router.add_api_route(self.path, self.endpoint, **self._options)
        routes[next(place for place, route in enumerate(routes) if route is self)] = routes[-1]
        routes.pop()

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.build()
        await self._router.app(scope, receive, send)


def add_route(app: FastAPI, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
    """`options` are those of `add_api_route`, with its `methods`."""
    app.router.routes.append(_DeferredRoute(app, path, endpoint, options))


def build_routes(app: FastAPI) -> None:
    for route in list(app.router.routes):
        if isinstance(route, _DeferredRoute):
            route.build()
