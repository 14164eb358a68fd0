"""Limits on what a connection may send before any route sees it. uvicorn's fast parser has none of its own."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEAD_BYTES = 128 << 10  # the request's line and its headers
MAX_PIPELINED = 32
HEAD_SECONDS = 30.0


class LimitedProtocol(HttpToolsProtocol):
    _unparsed = 0  # bytes since the last complete head or piece of a body
    _head_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_head()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > MAX_HEAD_BYTES:
            self.send_400_response(f"The request's headers are longer than {MAX_HEAD_BYTES >> 10} KiB.")
        elif self.cycle is None or self.cycle.response_complete:  # these bytes have cancelled the keep-alive timer
            self._await_head()

    def on_headers_complete(self) -> None:
        if len(self.pipeline) >= MAX_PIPELINED:
            raise ValueError("too many pipelined requests")  # uvicorn answers 400, and closes the connection
        self._unparsed = 0
        self._stop_timer()
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        if self._head_timer and len(body) > 1000:  # a refused upload is read to its end, or its sender misses why
            self._stop_timer()
        super().on_body(body)

    def _await_head(self) -> None:
        self._head_timer = self._head_timer or self.loop.call_later(HEAD_SECONDS, self.transport.abort)

    def _stop_timer(self) -> None:
        if self._head_timer:
            self._head_timer.cancel()
            self._head_timer = None
