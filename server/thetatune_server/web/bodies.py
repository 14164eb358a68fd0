"""Reads request bodies, within limits of size, memory and time."""

import asyncio
import json
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path
from typing import Any

import orjson
from starlette.requests import Request
from starlette.types import Receive

from thetatune_server.access.callers import Access
from thetatune_server.errors import Invalid, TooLarge, TooSlow, Unavailable
from thetatune_server.web.allowance import Allowance, Pace

SMALL_BODY = 1 << 20
PARAMS_BODY = 32 << 20
UPLOAD_BODY = 1 << 30
_VISITORS_PARAMS_BODY = 2 << 20  # about 30,000 parameters; a real file has a few thousand at most
_VISITORS_BODY = 64 << 10
_MAX_CONTAINERS = 500_000  # arrays and objects: each takes two bytes to send, but far more memory to parse


class LimitedRequest(Request):
    """Refuses a body as soon as it is known to be too long. Unless it is a tuner's, it must also fit its allowance."""

    def __init__(self, request: Request, limit: int) -> None:
        super().__init__(request.scope, request.receive)
        self._allowance: Allowance | None = request.scope.get("allowance")
        if self._allowance and (access := request.scope["access"]) is not Access.WORK:
            limit = min(limit, _VISITORS_PARAMS_BODY if access is Access.READ else _VISITORS_BODY)
        declared = request.headers.get("content-length", "")
        self._declared = int(declared) if declared.isdecimal() else None
        self._limit = limit
        self._on_disk: Callable[[int], None] | None = None
        self._chunks = _receive_chunks(request.receive, Pace() if self._allowance else None)
        self._read_ahead: list[bytes] = []

    async def is_too_long(self) -> bool:
        """Whether `stream` would refuse the body for its length. It can still be read afterwards."""
        if self._declared is not None:
            return self._declared > self._limit
        length = 0
        while length <= self._limit and (chunk := await anext(self._chunks, None)) is not None:
            self._read_ahead.append(chunk)
            length += len(chunk)
        return length > self._limit

    def spool(self, limit: int, reserve: Callable[[int], None]) -> None:
        """Take a longer body, which the caller writes to disk. `reserve` is told its length so far, and may raise."""
        self._limit, self._on_disk = limit, reserve

    async def stream(self) -> AsyncGenerator[bytes, None]:
        if hasattr(self, "_body"):
            yield self._body
            return
        self._check(self._declared or 0)
        length = items = 0
        self._read_ahead.reverse()
        while (chunk := self._read_ahead.pop() if self._read_ahead else await anext(self._chunks, None)) is not None:
            self._check(length := length + len(chunk))
            if self._on_disk:
                self._on_disk(length)
            elif self._allowance:
                items += chunk.count(b",") + chunk.count(b"[") + chunk.count(b"{")
                self._allowance.hold_body(min(4 * length + 100 * items, 32 * length))  # about what parsing will take
            yield chunk

    def _check(self, length: int) -> None:
        if length > self._limit:
            size = f"{self._limit >> 20:,} MiB" if self._limit >= 1 << 20 else f"{self._limit >> 10} KiB"
            whose = " without a tuner's token" if self._limit == _VISITORS_PARAMS_BODY else ""
            raise TooLarge(f"it is longer than the {size} that this route takes{whose}.", field="body")

    async def json(self) -> Any:
        if not hasattr(self, "_json"):
            self._json = _parse(await self.body())
        return self._json


async def _receive_chunks(receive: Receive, pace: Pace | None) -> AsyncIterator[bytes]:
    more = True
    while more:
        try:
            async with pace.limit() if pace else nullcontext():
                message = await receive()
        except TimeoutError:
            raise TooSlow("it took too long to arrive.", field="body") from None
        if message["type"] == "http.disconnect":
            raise Invalid("the connection closed before its end.", field="body")
        chunk, more = message.get("body", b""), message.get("more_body", False)
        if pace:
            pace.credit(len(chunk))
        if chunk:
            yield chunk
    yield b""  # Starlette's form parser waits for this


def _parse(body: bytes) -> Any:
    if body.count(b"[") + body.count(b"{") > _MAX_CONTAINERS:
        raise TooLarge(f"it has more than {_MAX_CONTAINERS:,} opening brackets.", field="body")
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        pass
    try:  # the standard parser accepts a byte-order mark, and NaN, which validation then refuses by its field
        return json.loads(body)
    except RecursionError:
        raise Invalid("it is nested too deeply.", field="body") from None
    except ValueError as error:
        raise Invalid(f"this is not JSON ({error}).", field="body") from None


@asynccontextmanager
async def body_as_file(request: Request) -> AsyncIterator[Path]:
    """Save the request's body to a temporary file, which is deleted when the block ends."""
    try:
        with tempfile.TemporaryDirectory(prefix="thetatune-") as folder:
            path = Path(folder, "upload")
            with path.open("wb") as file:
                async for chunk in request.stream():
                    await asyncio.to_thread(file.write, chunk)
            if not path.stat().st_size:
                raise Invalid("it is empty. Send the file's bytes, as with curl --data-binary @FILE.", field="body")
            yield path
    except OSError as error:
        raise Unavailable(f"The server can't store the upload: {error.strerror}.", retry_after=60) from None
