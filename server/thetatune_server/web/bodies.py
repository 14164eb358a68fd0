"""Reads request bodies, within size limits."""

import asyncio
import json
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import orjson
from starlette.requests import ClientDisconnect, Request

from thetatune_server.errors import Invalid, TooLarge, Unavailable

SMALL_BODY = 1 << 20
REPORT_BODY = 16 << 20
PARAMS_BODY = 32 << 20
UPLOAD_BODY = 1 << 30
_MAX_CONTAINERS = 500_000  # arrays and objects: each takes two bytes to send, but far more memory to parse


class LimitedRequest(Request):
    """Refuses a body as soon as it is known to be too long."""

    def __init__(self, request: Request, limit: int) -> None:
        super().__init__(request.scope, request.receive)
        self._limit = limit

    async def stream(self) -> AsyncGenerator[bytes, None]:
        declared, length = self.headers.get("content-length", ""), 0
        self._check(int(declared) if declared.isdecimal() else 0)
        try:
            async for chunk in super().stream():
                self._check(length := length + len(chunk))
                yield chunk
        except ClientDisconnect:
            raise Invalid("the connection closed before its end.", field="body") from None

    def _check(self, length: int) -> None:
        if length > self._limit:
            raise TooLarge(f"it is longer than the {self._limit >> 20:,} MiB that this route takes.", field="body")

    async def json(self) -> Any:
        if not hasattr(self, "_json"):
            self._json = _parse(await self.body())
        return self._json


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
