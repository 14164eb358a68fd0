"""A minimal HTTP client, so that simulated workers leave the CPU to the server."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson


@dataclass
class Timings:
    seconds: list[float] = field(default_factory=list)
    errors: int = 0
    pairs: int = 0

    def percentile_ms(self, share: float) -> float:
        return 1000 * float(np.percentile(self.seconds, share))


class Connection:
    """One keep-alive connection to loopback."""

    def __init__(self, port: int, token: str, timings: Timings) -> None:
        self._port = port
        self._headers = f"Host: localhost\r\nAuthorization: Bearer {token}\r\nContent-Type: application/json\r\n"
        self.timings = timings

    async def __aenter__(self) -> "Connection":
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port, limit=1 << 26)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._writer.close()

    async def send(self, method: str, path: str, body: Any = None, due: float | None = None) -> bytes | None:
        """The reply's body, or None for a refusal. Time counts from `due`, so that a late start hides no delay."""
        began, data = due or time.perf_counter(), b"" if body is None else orjson.dumps(body)
        head = f"{method} {path} HTTP/1.1\r\n{self._headers}Content-Length: {len(data)}\r\n\r\n"
        self._writer.write(head.encode() + data)
        reply = (await self._reader.readuntil(b"\r\n\r\n")).lower()
        length = reply.partition(b"content-length: ")[2].partition(b"\r")[0]
        content = await self._reader.readexactly(int(length or 0))
        self.timings.seconds.append(time.perf_counter() - began)
        if int(reply[9:12]) >= 400:
            self.timings.errors += 1
            return None
        return content

    async def lease(self, worker: str, engine: str, pairs: int, due: float | None = None) -> dict[str, Any] | None:
        ask = {"worker": {"name": worker, "engines": [engine]}, "pairs": pairs}
        reply = await self.send("POST", "/api/v1/leases", ask, due)
        return orjson.loads(reply) if reply else None

    async def report(self, lease: dict[str, Any], due: float | None = None) -> None:
        results = [{"id": pair["id"], "games": _SCORES[pair["id"] % 7]} for pair in lease["pairs"]]
        if reply := await self.send("POST", f"/api/v1/leases/{lease['id']}/results", {"results": results}, due):
            self.timings.pairs += orjson.loads(reply)["counted"]


# Pair ids start at random, so these are noise with a usual share of draws.
_SCORES = [(0.5, 0.5), (1, 0.5), (0.5, 0), (0.5, 0.5), (1, 0), (0, 0.5), (0.5, 1)]
