"""Loads one server with simulated workers, and measures its speed."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from sqlalchemy import text

from benchmarks.server.client import Connection, Timings
from benchmarks.server.processes import TOKEN, ServerProcess
from thetatune_server.storage.connections import open_engine, reading


@dataclass(frozen=True)
class Speed:
    timings: Timings
    seconds: float
    cpu_seconds: float

    @property
    def requests(self) -> float:
        return len(self.timings.seconds) / self.seconds

    @property
    def pairs(self) -> float:
        return self.timings.pairs / self.seconds

    def __str__(self) -> str:
        timings = self.timings
        rates = f"{self.requests:,.0f} requests/s, {self.pairs:,.0f} pairs/s"
        latency = f"p50 {timings.percentile_ms(50):.1f} ms, p99 {timings.percentile_ms(99):.1f} ms"
        cpu = f"{1000 * self.cpu_seconds / len(timings.seconds):.2f} ms of CPU a request"
        return f"{rates}, {latency}, {cpu}, {timings.errors} errors"


@dataclass(frozen=True)
class Bench:
    server: ServerProcess
    floor: ServerProcess
    database_url: str
    seconds: float
    connections: int
    workers: int
    rounds: int  # of a comparison between servers

    def loop(
        self,
        served: ServerProcess,
        step: Callable[[Connection, int], Awaitable[object]],
        connections: int | None = None,
        pairs: int | None = None,
    ) -> Speed:
        """Each connection repeats the step, for `seconds` or until this many pairs have counted."""
        timings, began, cpu = Timings(), time.perf_counter(), served.cpu_seconds()
        deadline = began + (self.seconds if pairs is None else 1800)

        async def repeat(number: int) -> None:
            async with Connection(served.port, TOKEN, timings) as connection:
                while time.perf_counter() < deadline and (pairs is None or timings.pairs < pairs):
                    await step(connection, number)

        async def together() -> None:
            await asyncio.gather(*map(repeat, range(connections or self.connections)))

        asyncio.run(together())
        return Speed(timings, time.perf_counter() - began, served.cpu_seconds() - cpu)

    def play(self, engine: str, lease_pairs: int, connections: int | None = None, pairs: int | None = None) -> Speed:
        async def step(connection: Connection, number: int) -> None:
            if lease := await connection.lease(f"worker{number}", engine, lease_pairs):
                await connection.report(lease)

        return self.loop(self.server, step, connections, pairs)

    def measure_floor(self) -> Speed:
        return self.loop(self.floor, lambda connection, _: connection.send("POST", "/", {}))

    def stop(self, run: int) -> None:
        self.server.call("POST", f"/runs/{run}/stop")

    def ledger_bytes(self) -> int:
        """The ledger and the leases that it needs, with their indexes."""
        engine = open_engine(self.database_url)
        if engine.dialect.name == "sqlite":
            query = "SELECT sum(pgsize) FROM dbstat WHERE name IN ('ledger', 'leases') OR name LIKE 'ix_leases%'"
        else:
            query = "SELECT pg_total_relation_size('ledger') + pg_total_relation_size('leases')"
        with reading(engine) as db:
            size = int(db.execute(text(query)).scalar_one())
        engine.dispose()
        return size
