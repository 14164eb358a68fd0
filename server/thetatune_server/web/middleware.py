"""What surrounds every request: its forwarded address, its metrics and log line, and the limits on its reply."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from thetatune_server import metrics
from thetatune_server.access.callers import Access
from thetatune_server.errors import Unavailable
from thetatune_server.web.allowance import FREE_BYTES, Allowance, Pace
from thetatune_server.web.error_responses import refuse

_METHODS = frozenset({"GET", "HEAD", "POST", "PATCH", "DELETE"})
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")
_FORWARDING_HEADERS = frozenset({b"x-forwarded-for", b"x-forwarded-proto", b"x-real-ip", b"forwarded"})

log = logging.getLogger("thetatune.requests")


class ForwardingMiddleware(ProxyHeadersMiddleware):
    """Believes the forwarding headers of the addresses in FORWARDED_ALLOW_IPS, and warns once of any other's."""

    def __init__(self, app: Any) -> None:
        super().__init__(app, os.environ.get("FORWARDED_ALLOW_IPS", "").strip() or "127.0.0.1,::1")
        self._warned = False

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if _FORWARDING_HEADERS.isdisjoint(dict(scope.get("headers", ()))):
            await self.app(scope, receive, send)
            return
        if not self._warned and (client := scope.get("client")) and client[0] not in self.trusted_hosts:
            self._warn(client[0])
        await super().__call__(scope, receive, send)

    def _warn(self, address: str) -> None:
        self._warned = True
        with suppress(FileExistsError):
            if shared_folder := os.environ.get(metrics.FOLDER_VARIABLE):  # once for all the processes of a `serve`
                Path(shared_folder, "warned-of-forwarding").touch(exist_ok=False)
            log.warning(
                "%s sent forwarding headers, which were ignored. If it is your proxy, add it to FORWARDED_ALLOW_IPS. "
                "Until then all its visitors count as one, and one visitor's failed logins lock the others out.",
                address,
            )


class ReplyLimitMiddleware:
    """Counts a long reply against the request's allowance until it has been read, and then frees the allowance.

    Otherwise a reply would stay in memory for as long as its reader chose not to read it.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, _ReplySender(scope, receive, send).send)
        except* _ReplyAbandoned:
            pass
        finally:
            if allowance := scope.get("allowance"):
                allowance.release()


class _ReplyAbandoned(Exception):
    pass


class _ReplySender:
    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._scope, self._receive, self._send = scope, receive, send
        self._start: Message | None = None  # held back until it is known whether there is room for the body
        self._pace: Pace | None = None

    async def send(self, message: Message) -> None:
        allowance: Allowance | None = self._scope.get("allowance")
        if allowance and message["type"] == "http.response.start":
            self._start = message
            return
        size = len(message.get("body", b""))
        if allowance and size > FREE_BYTES:
            await self._reserve(allowance, size)
            self._pace = self._pace or Pace()
        if self._start:
            start, self._start = self._start, None
            await self._send(start)
        await (self._send_in_pieces(message, self._pace) if self._pace and size else self._send(message))

    async def _reserve(self, allowance: Allowance, size: int) -> None:
        changed_nothing = self._scope["method"] == "GET" or self._scope["access"] is Access.READ
        try:
            allowance.hold_reply(size, may_refuse=changed_nothing and self._start is not None)
        except Unavailable as error:
            response = await refuse(Request(self._scope), error)
            await response(self._scope, self._receive, self._send)
            raise _ReplyAbandoned from None

    async def _send_in_pieces(self, message: Message, pace: Pace) -> None:
        """uvicorn takes a piece only once the reader has taken most of the one before."""
        body = message["body"]
        for start in range(0, len(body), FREE_BYTES):
            more = start + FREE_BYTES < len(body) or message.get("more_body", False)
            try:
                async with pace.limit():
                    await self._send({**message, "body": body[start : start + FREE_BYTES], "more_body": more})
            except TimeoutError:
                raise _ReplyAbandoned from None
            pace.credit(FREE_BYTES)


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
