"""The server under simulated workers on loopback, beside a floor that is measured in the same run.

    python -m benchmarks.server.load [CASE ...] [--database URL] [--processes N]
    python -m benchmarks.server.load --against FOLDER|COMMIT      `single` and `batched`, beside that server

Each case is bounded in time or in pairs. Each server gets a new database, which is removed afterwards: a SQLite file,
or with --database one more database on that PostgreSQL server.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.server.bench import Bench, Speed
from benchmarks.server.client import Connection, Timings
from benchmarks.server.processes import TOKEN, find_checkout, floor, new_database, product
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, writing

ROUNDS = 3  # the floor and the server alternate, since the machine's speed drifts


@dataclass(frozen=True)
class Workload:
    parameters: int
    lease_pairs: int
    unit: str  # its speed is this property of a `Speed`
    target: float  # as a multiple of the floor's requests


WORKLOADS = {"single": Workload(10, 1, "requests", 0.33), "batched": Workload(100, 32, "pairs", 3)}


def against_floor(name: str, bench: Bench) -> None:
    load = WORKLOADS[name]
    run = bench.server.launch(name, load.parameters)
    rounds = [(bench.measure_floor(), bench.play(name, load.lease_pairs)) for _ in range(ROUNDS)]
    ratios = sorted((getattr(ours, load.unit) / base.requests, index) for index, (base, ours) in enumerate(rounds))
    ratio, middle = ratios[ROUNDS // 2]
    print(f"floor: {rounds[middle][0]}\n{name}: {rounds[middle][1]}, {bench.server.memory_mb():.0f} MB")
    spread = f"{ratios[0][0]:.2f} to {ratios[-1][0]:.2f}"
    print(f"  {ratio:.2f} times the floor in {load.unit} ({spread}); target {load.target}")
    bench.stop(run)


def side_by_side(name: str, ours: Bench, others: Mapping[str, Bench], rounds: int) -> None:
    """Each server plays a run of its own. They take turns, in an order that reverses, so that drift cancels."""
    load, benches = WORKLOADS[name], {"this checkout": ours, **others}
    engines = {label: f"{name}{number}" for number, label in enumerate(benches)}  # some may share a database
    runs = [bench.server.launch(engines[label], load.parameters) for label, bench in benches.items()]
    measured: dict[str, list[Speed]] = {label: [] for label in benches}
    for number in range(1 + rounds):
        for label in reversed(benches) if number % 2 else benches:
            speed = benches[label].play(engines[label], load.lease_pairs)
            if number:  # the first round fills the caches
                measured[label].append(speed)
    rates = {label: np.array([getattr(speed, load.unit) for speed in speeds]) for label, speeds in measured.items()}
    for label, speeds in measured.items():
        cpu = 1000 * sum(speed.cpu_seconds for speed in speeds) / sum(len(speed.timings.seconds) for speed in speeds)
        errors = sum(speed.timings.errors for speed in speeds)
        rate = f"{np.median(rates[label]):,.0f} {load.unit}/s"
        print(f"{name}, {label}: {rate}, {cpu:.2f} ms of CPU a request, {errors} errors")
        if label in others:
            low, ratio, high = np.percentile(rates["this checkout"] / rates[label], [25, 50, 75])
            print(f"  this checkout is {ratio:.2f} times as fast (quartiles {low:.2f} and {high:.2f})", flush=True)
    for bench, run in zip(benches.values(), runs, strict=True):
        bench.stop(run)


def fast_paths(bench: Bench) -> None:
    """`single` and `batched` on the real server, and on servers that have a plain library call for one fast path."""
    variants = ["fastapi", "sqlalchemy"]
    with ExitStack() as servers:
        others = {
            name: replace(bench, server=servers.enter_context(product(bench.database_url, variant=name)))
            for name in variants
        }
        for name in WORKLOADS:
            side_by_side(name, bench, others, bench.rounds)


def gain_cost(bench: Bench) -> None:
    """Two like runs take turns. One of them has no estimated gain, like a run that release 0.1.0 began."""
    for load, pairs in ((WORKLOADS["single"], 5000), (WORKLOADS["batched"], 100_000)):
        runs = {name: bench.server.launch(name, load.parameters) for name in ("with", "without")}
        for name in runs:
            bench.play(name, load.lease_pairs, pairs=load.lease_pairs)
        engine = open_engine(bench.database_url)
        with writing(engine) as db:
            db.execute(schema.runs.update().where(schema.runs.c.id == runs["without"]).values(gain_state=None))
        engine.dispose()
        rounds = [[bench.play(name, load.lease_pairs, pairs=pairs // 10) for name in runs] for _ in range(10)]
        with_gain, without = (
            sum(speed.cpu_seconds for speed in speeds) / sum(speed.timings.pairs for speed in speeds)
            for speeds in zip(*rounds, strict=True)
        )
        played = f"{pairs:,} pairs of {load.parameters} parameters in leases of {load.lease_pairs}"
        print(f"{played}: the estimated gain takes {1 - without / with_gain:.0%} of the server's CPU")
        for run in runs.values():
            bench.stop(run)


def adaptive(bench: Bench) -> None:
    for parameters, lease_pairs in ((10, 1), (100, 32)):
        runs = {name: bench.server.launch(name, parameters, algorithm=name) for name in ("spsa", "adaptive")}
        rounds = [[bench.play(name, lease_pairs).pairs for name in runs] for _ in range(ROUNDS)]
        ratio = statistics.median(second / first for first, second in rounds)
        print(f"adaptive, leases of {lease_pairs}, {parameters} parameters: {ratio:.2f} of spsa's pairs/s; target 0.5")
        for run in runs.values():
            bench.stop(run)


def wide(bench: Bench) -> None:
    runs = {size: bench.server.launch(f"wide{size}", size) for size in (5000, 50_000)}
    rounds = [[bench.play(f"wide{size}", 1, connections=1) for size in runs] for _ in range(ROUNDS)]
    for size, speed in zip(runs, rounds[-1], strict=True):
        print(f"{size:,} parameters: {speed}")
    ratio = statistics.median(small.pairs / large.pairs for small, large in rounds)
    print(f"  a pair takes {ratio:.1f} times as long; target 12; {bench.server.memory_mb():.0f} MB")
    for run in runs.values():
        bench.stop(run)


def million(bench: Bench) -> None:
    size, old = bench.ledger_bytes(), bench.server.launch("old", 100)
    bench.play("old", 32, pairs=100_000)
    early_mb = bench.server.memory_mb()
    speed = bench.play("old", 32, pairs=900_000)
    print(
        f"a million pairs: {speed}\n  {early_mb:.0f} MB at 100,000 pairs, {bench.server.memory_mb():.0f} MB at the end"
    )
    print(f"  {(bench.ledger_bytes() - size) / 1e6:.0f} bytes a pair; target 150")
    began = time.perf_counter()
    replay = bench.server.call("GET", f"/runs/{old}/replay")
    seconds = time.perf_counter() - began
    print(f"  {replay['results']:,} replayed in {seconds:.0f} s; target 60; agrees: {replay['agrees']}")
    young = bench.server.launch("young", 100)
    bench.play("young", 32, pairs=1000)
    rounds = [[bench.play(name, 1, connections=1, pairs=50).pairs for name in ("young", "old")] for _ in range(15)]
    ratio = statistics.median(first / second for first, second in rounds)
    print(f"  the millionth pair takes {ratio:.2f} times as long as the thousandth; target 1.2")
    bench.stop(old)
    bench.stop(young)


def in_flight(bench: Bench) -> None:
    """The time of a lease and a report, in a run where every worker holds a pair and in one where few do."""
    runs, sizes = [], {"few": 150, "many": bench.workers}
    for name, workers in sizes.items():
        runs.append(bench.server.launch(name, 10, algorithm="adaptive"))

        async def hold(connection: Connection, number: int, name: str = name) -> None:
            connection.timings.pairs += 1
            await connection.lease(f"holder{connection.timings.pairs}", name, 1)

        bench.loop(bench.server, hold, pairs=workers)
    rounds = [[bench.play(name, 1, connections=1, pairs=100).pairs for name in sizes] for _ in range(15)]
    ratio = statistics.median(few / many for few, many in rounds)
    print(f"with {bench.workers:,} leases out, a pair takes {ratio:.2f} times as long as with 150; target 1.2")
    for run in runs:
        bench.stop(run)


def purge(bench: Bench, pairs: int = 300_000) -> None:
    """A third of a long run is purged, and then restored, while that run and another are being played."""
    runs = {name: bench.server.launch(name, 100) for name in ("purged", "other")}
    bench.play("purged", 32, connections=3, pairs=pairs)
    path = f"/runs/{runs['purged']}/purges"

    def meanwhile(label: str, action: Callable[[], Any]) -> Any:
        waits, began = {name: Timings() for name in runs}, time.perf_counter()

        async def work(name: str, done: Future[Any]) -> None:
            async with Connection(bench.server.port, TOKEN, waits[name]) as connection:
                while not done.done():
                    if lease := await connection.lease("bystander", name, 1):
                        await connection.report(lease)
                    await asyncio.sleep(0.02)

        async def both(done: Future[Any]) -> None:
            await asyncio.gather(*(work(name, done) for name in runs))

        with ThreadPoolExecutor(1) as thread:
            asyncio.run(both(done := thread.submit(action)))
        print(f"{label}, {time.perf_counter() - began:.1f} s:")
        for name, timings in waits.items():
            latency = ", ".join(f"p{share} {timings.percentile_ms(share):.0f} ms" for share in (50, 99, 100))
            print(f"  the {name} run's requests: {latency}, {timings.errors} errors")
        return done.result()

    meanwhile("no purge", lambda: time.sleep(2))
    made = meanwhile(f"a purge of {pairs:,} pairs", lambda: bench.server.call("POST", path, {"worker": "worker0"}))
    meanwhile(f"undoing its {made['results']:,}", lambda: bench.server.call("POST", f"{path}/{made['id']}/undo"))
    print("  target: 1,000 ms at most for the purged run")
    for run in runs.values():
        bench.stop(run)


CASES: dict[str, Callable[[Bench], None]] = {
    **{name: partial(against_floor, name) for name in WORKLOADS},
    **{case.__name__: case for case in (fast_paths, gain_cost, adaptive, in_flight, purge, million, wide)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default, all")
    parser.add_argument("--database")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=3, help="for each round of a case")
    parser.add_argument("--connections", type=int, default=8)
    parser.add_argument("--workers", type=int, default=15_000, help="in `in_flight`")
    parser.add_argument("--against", metavar="CHECKOUT", help="a folder or a commit, for `single` and `batched`")
    parser.add_argument("--rounds", type=int, default=11, help="with --against, and in `fast_paths`")
    arguments = parser.parse_args()
    known = WORKLOADS if arguments.against else CASES
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"there is no case {', '.join(unknown)}; give any of {', '.join(known)}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        baseline = stack.enter_context(floor(folder))
        sizes = (arguments.seconds, arguments.connections, arguments.workers, arguments.rounds)

        def start(checkout: Path | None = None) -> Bench:
            url = stack.enter_context(new_database(arguments.database))
            server = stack.enter_context(product(url, arguments.processes, checkout=checkout))
            return Bench(server, baseline, url, *sizes)

        others = {arguments.against: start(find_checkout(arguments.against, folder))} if arguments.against else {}
        ours = start()
        for name in arguments.cases or known:
            if others:
                side_by_side(name, ours, others, ours.rounds)
            else:
                CASES[name](ours)


if __name__ == "__main__":
    main()
