"""A fleet that heeds the server's pace: one-core workers whose pairs take two minutes, on `adaptive` runs.

    python -m benchmarks.server.fleet --workers 100000 [--database URL]        seeded, and measured for a minute
    python -m benchmarks.server.fleet --workers 15000 --arrive 300 --seconds 900        every worker really arrives

Only the games are simulated. A worker sizes its leases with the real worker's code, has an ordinary token, and makes a
new connection for each request. Requests are sent on schedule whether or not the server keeps up, and each is timed
from when it was due. Each run has a dashboard open, and so have the list of runs and the Workers page.

A large fleet's first wave takes longer than its pace, so by default the database is seeded as that wave would leave it:
see fleet_seed.py. With --arrive nothing is seeded, and measuring starts once the last worker has come.
"""

import argparse
import asyncio
import gc
import heapq
import random
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import orjson
import uvloop

from benchmarks.server import fleet_seed
from benchmarks.server.client import Connection, Timings
from benchmarks.server.fleet_worker import SimulatedWorker
from benchmarks.server.processes import TOKEN, ServerProcess, new_database, product
from thetatune_server.settings import Settings

PARAMETERS = 100
PAIRS = 1_000_000
PAGE_SECONDS = 5  # between a page's updates, while its run has over an hour left
WARM_UP_SECONDS = 6


@dataclass
class Figures:
    workers: Timings = field(default_factory=Timings)
    pages: Timings = field(default_factory=Timings)
    paces: list[float] = field(default_factory=list)
    without_lease: int = 0
    memory_mb: float = 0.0


class Fleet:
    def __init__(self, server: ServerProcess, token: str, runs: list[int], workers: list[SimulatedWorker]) -> None:
        self._server, self._token, self._runs = server, token, runs
        self._began = 0.0
        self._waiting = [(worker.due, number, worker) for number, worker in enumerate(workers)]
        heapq.heapify(self._waiting)
        self.figures = Figures()

    async def play(self, unmeasured: float, seconds: float) -> float:
        """Return the server's CPU seconds while it was measured."""
        self._began = time.perf_counter()
        end = unmeasured + seconds
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_turns(tasks, end))
            pages = [*(f"/runs/{run}" for run in self._runs), "/runs", "/workers"]
            for number, page in enumerate(pages):
                tasks.create_task(self._watch(page, PAGE_SECONDS * number / len(pages), end))
            await asyncio.sleep(unmeasured)
            self.figures, cpu = Figures(), self._server.cpu_seconds()
            while self._now() < end:
                self.figures.memory_mb = max(self.figures.memory_mb, self._server.total_memory_mb())
                await asyncio.sleep(1)
            return self._server.cpu_seconds() - cpu  # without the wait for requests that are still in flight

    def _now(self) -> float:
        return time.perf_counter() - self._began

    async def _send_turns(self, tasks: asyncio.TaskGroup, end: float) -> None:
        while (now := self._now()) < end:
            if self._waiting and self._waiting[0][0] <= now:
                tasks.create_task(self._take_turn(*heapq.heappop(self._waiting)[1:]))
            else:
                await asyncio.sleep(min(self._waiting[0][0] - now, 0.05) if self._waiting else 0.05)

    async def _take_turn(self, number: int, worker: SimulatedWorker) -> None:
        figures, request, reply = self.figures, worker.request(), None
        try:
            async with Connection(self._server.port, self._token, figures.workers) as connection:
                if content := await connection.send("POST", "/api/v1/sync", request, self._began + worker.due):
                    reply = orjson.loads(content)
                    if (lease := reply["lease"]) and lease["run_id"] not in worker.prepared:
                        await connection.send("GET", f"/api/v1/leases/{lease['id']}/parameters")
        except (OSError, asyncio.IncompleteReadError):
            figures.workers.errors += 1
        if reply:
            figures.paces.append(reply["pace_seconds"])
            figures.without_lease += request["wants_lease"] and not reply["lease"]
            figures.workers.errors += reply["receipts"].count(None)
            figures.workers.pairs += sum(receipt["counted"] for receipt in reply["receipts"] if receipt)
        worker.take(reply)
        heapq.heappush(self._waiting, (worker.due, number, worker))

    async def _watch(self, page: str, delay: float, end: float) -> None:
        """Asks as a browser does, but without a version, so that the panels are always sent."""
        await asyncio.sleep(delay)
        async with Connection(self._server.port, TOKEN, Timings()) as connection:
            await connection.send("GET", page)
            last_points: deque[int] = deque([0], maxlen=2)
            while self._now() < end:
                connection.timings = self.figures.pages
                await connection.send("GET", f"/live{page}")
                if page.startswith("/runs/") and (
                    curves := await connection.send("GET", f"/live{page}/curves?since={last_points[0]}")
                ):
                    last_points.extend(orjson.loads(curves)["pairs"][-2:])
                await asyncio.sleep(min(PAGE_SECONDS, end - self._now()))


def describe(figures: Figures, seconds: float, cpu: float) -> str:
    def latency(timings: Timings) -> str:
        shares = ", ".join(f"p{share} {timings.percentile_ms(share):.0f} ms" for share in (50, 99, 100))
        return f"{len(timings.seconds) / seconds:.1f} requests/s, {shares}, {timings.errors} errors"

    return (
        f"  pace: {min(figures.paces):,.0f} to {max(figures.paces):,.0f} s\n"
        f"  workers: {latency(figures.workers)}; targets 250 ms at p99, and no errors\n"
        f"    {figures.workers.pairs / seconds:,.0f} pairs/s, and {figures.without_lease} requests got no lease\n"
        f"  dashboards: {latency(figures.pages)}\n"
        f"  server: {cpu / seconds:.0%} of a core, {figures.memory_mb:.0f} MB in all its processes; target 400 MB"
    )


def volunteer_token(server: ServerProcess) -> str:
    server.call("POST", "/accounts", {"name": "volunteer", "password": "a long enough password", "role": "volunteer"})
    token: Any = server.call("POST", "/tokens", {"name": "fleet", "scope": "worker", "account": "volunteer"})["token"]
    return str(token)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--workers", type=int, default=15_000)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--database", help="a PostgreSQL server, on which one more database is made and removed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--max-request-rate", type=float, default=Settings.max_request_rate)
    parser.add_argument("--seconds", type=float, default=60, help="how long to measure")
    parser.add_argument("--arrive", type=float, metavar="SECONDS", help="seed nothing: the workers come in this time")
    arguments = parser.parse_args()
    random.seed(1)
    count, rate, began = arguments.workers, arguments.max_request_rate, time.perf_counter()
    with (
        new_database(arguments.database) as url,
        product(url, arguments.processes, flags=("--max-request-rate", rate)) as server,
    ):
        token = volunteer_token(server)
        runs = [server.launch(SimulatedWorker.ENGINE, PARAMETERS, PAIRS, "adaptive") for _ in range(arguments.runs)]
        gc.disable()  # collecting among so many workers would stall the client, and count as the server's delay
        if arguments.arrive is None:
            workers = fleet_seed.seed(server, url, token, runs, count, pace=count / rate)
            print(f"Seeded in {time.perf_counter() - began:.0f} s.", flush=True)
        else:
            workers = [SimulatedWorker(f"worker{n}", due=arguments.arrive * n / count) for n in range(count)]
        fleet = Fleet(server, token, runs, workers)
        cpu = uvloop.run(fleet.play((arguments.arrive or 0) + WARM_UP_SECONDS, arguments.seconds))
        database = "PostgreSQL" if arguments.database else "SQLite"
        print(f"{count:,} workers on {len(runs)} runs, {database}, for {arguments.seconds:.0f} s:")
        print(describe(fleet.figures, arguments.seconds, cpu))


if __name__ == "__main__":
    main()
