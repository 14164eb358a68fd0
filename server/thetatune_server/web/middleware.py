"""Counts, times and logs each request."""

import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from thetatune_server import metrics

_METHODS = frozenset({"GET", "HEAD", "POST", "PATCH", "DELETE"})
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")

log = logging.getLogger("thetatune.requests")


class RequestMetricsMiddleware:
    """Labels a request with its route's pattern and never its path, because an invitation's path is a secret."""

    def __init__(self, app: ASGIApp, access_log: bool) -> None:
        self._app = app
        self._access_log = access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), _NO_SNIFFING]
            await send(message)

        try:
            await self._app(scope, receive, note_status)
        finally:
            seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            metrics.count_request(method, route, status, seconds)
            if self._access_log:
                caller, client = scope.get("caller"), scope.get("client")
                fields = {"status": status, "ms": round(1000 * seconds, 1), "account": caller and caller.name}
                log.info("%s %s", method, route, extra={"fields": fields | {"client": client and client[0]}})
