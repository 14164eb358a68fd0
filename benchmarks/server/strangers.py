"""What callers who can't launch runs can do to a server's memory, and to the leases that it serves meanwhile.

python -m benchmarks.server.strangers [CASE ...] [--at-once 20] [--parameters 100000]

Each case sends many copies of one of the largest requests at once, each from an address of its own, to one server on
loopback. Meanwhile a volunteer leases and reports. The target is under 500 MB, with no lease or report refused.
"""

import argparse
import json
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import httpx

from benchmarks.server.processes import ServerProcess, product

TARGET_MB = 500
_ROOM = (2 << 20) - 100  # for the contents of a stranger's body


@dataclass(frozen=True)
class Ask:
    path: str
    body: str | None = None
    token: str | None = None


class Scene:
    """A server with volunteers and runs. The costly ones are made when a case first needs them."""

    def __init__(self, server: ServerProcess, parameters: int) -> None:
        self.server = server
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{server.port}", timeout=600, trust_env=False)
        self._parameters = parameters
        self.honest, self.greedy = self._volunteer("honest"), self._volunteer("greedy")
        server.launch("small", 20)

    @cached_property
    def wide_run(self) -> int:
        return self.server.launch("wide", self._parameters)

    def lease(self, token: str, engine: str, pairs: int = 1) -> Any:
        return self._post(token, "/leases", {"worker": {"name": "box", "engines": [engine]}, "pairs": pairs})

    def play_pair(self, token: str, engine: str) -> None:
        lease = self.lease(token, engine)
        results = [{"id": pair["id"], "games": [1, 0]} for pair in lease["pairs"]]
        self._post(token, f"/leases/{lease['id']}/results", {"results": results})

    def send(self, ask: Ask, number: int) -> int:
        headers = {"X-Forwarded-For": f"192.0.2.{number % 256}"}
        headers |= {"Authorization": f"Bearer {ask.token}"} if ask.token else {}
        with self.http.stream("POST" if ask.body else "GET", ask.path, content=ask.body, headers=headers) as reply:
            for _ in reply.iter_raw():
                pass
        return reply.status_code

    def _post(self, token: str, path: str, body: Any) -> Any:
        reply = self.http.post(f"/api/v1{path}", json=body, headers={"Authorization": f"Bearer {token}"})
        return reply.raise_for_status().json()

    def _volunteer(self, name: str) -> str:
        self.server.call("POST", "/accounts", {"name": name, "password": "a benchmark's password"})
        return str(self.server.call("POST", "/tokens", {"name": "box", "account": name})["token"])


def _check(text: str) -> Ask:
    return Ask("/api/v1/params/check", json.dumps({"text": text}))


def _report(scene: Scene, entry: str) -> Ask:
    """Sixteen megabytes of one entry."""
    lease = scene.lease(scene.greedy, "small")
    entry = entry.replace("ID", str(lease["pairs"][0]["id"]))
    body = '{"results":[' + ",".join([entry] * ((16 << 20) // len(entry))) + "]}"
    return Ask(f"/api/v1/leases/{lease['id']}/results", body, scene.greedy)


def _full_report(scene: Scene) -> Ask:
    """Every game of the largest lease has crashed."""
    launch = {"name": "long", "engine": {"name": "long"}, "params": "p, int, 5, 0, 9, 1, 0.002", "limit": {"depth": 1}}
    scene.server.call("POST", "/runs", launch | {"pairs": 10**7, "max_pairs_out": 10**6})
    scene.play_pair(scene.greedy, "long")
    lease = scene.lease(scene.greedy, "long", 100_000)
    faults = [{"game": game, "reason": "crash", "detail": "[stderr] " * 10} for game in (0, 1)]
    results = [{"id": pair["id"], "games": [0, 0], "faults": faults} for pair in lease["pairs"]]
    return Ask(f"/api/v1/leases/{lease['id']}/results", json.dumps({"results": results}), scene.greedy)


def _lease_parameters(scene: Scene) -> Ask:
    assert scene.wide_run
    return Ask(f"/api/v1/leases/{scene.lease(scene.greedy, 'wide')['id']}/parameters", token=scene.greedy)


def _plan(_: Scene) -> Ask:
    params = [{"name": f"{number:x}", "start": 1, "min": 0, "max": 2} for number in range(_ROOM // 42)]
    return Ask("/api/v1/plan", json.dumps({"pairs": 1000, "params": params}, separators=(",", ":")))


CASES: dict[str, Callable[[Scene], Ask]] = {
    "oversized": lambda _: _check("a\n" * (10 << 20)),
    "parameters": lambda _: _check("".join(f"p{number:04x},1,0,2,1,1\n" for number in range(_ROOM // 22))),
    "bad_lines": lambda _: _check("a\n" * (_ROOM // 3)),
    "json_file": lambda _: _check("[" + "0," * (_ROOM // 2) + "0]"),
    "brackets": lambda _: Ask("/api/v1/params/check", '{"text":[' + "{}," * 499_000 + '"a",' * 140_000 + "0]}"),
    "plan": _plan,
    "junk_report": lambda scene: _report(scene, '{"id":ID,"games":[1,0],"x":[' + "{}," * 200_000 + "0]}"),
    "full_report": _full_report,
    "run": lambda scene: Ask(f"/api/v1/runs/{scene.wide_run}"),
    "page": lambda scene: Ask(f"/runs/{scene.wide_run}"),
    "history": lambda scene: Ask(f"/api/v1/runs/{scene.wide_run}/history?bands=true"),
    "export": lambda scene: Ask(f"/api/v1/runs/{scene.wide_run}/export?format=json"),
    "lease_parameters": _lease_parameters,
}


def _pair_seconds(scene: Scene) -> float:
    began = time.perf_counter()
    scene.play_pair(scene.honest, "small")
    return time.perf_counter() - began


def measure(scene: Scene, ask: Ask, at_once: int) -> tuple[float, list[float], Counter[int]]:
    """The peak memory, the seconds of each honest lease and report, and the statuses that the strangers got."""
    with ThreadPoolExecutor(at_once + 1) as threads:
        sent = [threads.submit(scene.send, ask, number) for number in range(at_once)]

        def watch_memory() -> float:
            peak = scene.server.memory_mb()
            while not all(future.done() for future in sent):
                peak = max(peak, scene.server.process.memory_info().rss / 1e6)
                time.sleep(0.01)
            return peak

        peak, seconds = threads.submit(watch_memory), [_pair_seconds(scene)]
        while not peak.done():
            time.sleep(0.1)
            seconds.append(_pair_seconds(scene))
    return peak.result(), seconds, Counter(future.result() for future in sent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--at-once", type=int, default=20)
    parser.add_argument("--parameters", type=int, default=100_000, help="of the run that strangers read")
    options, highest = parser.parse_args(), 0.0
    with tempfile.TemporaryDirectory() as folder, product(f"sqlite:///{folder}/thetatune.db") as server:
        scene = Scene(server, options.parameters)
        idle = statistics.median(_pair_seconds(scene) for _ in range(21))
        print(f"Idle: {server.memory_mb():.0f} MB, and {1000 * idle:.1f} ms for a lease and its report")
        print(f"{'case':18}{'MB before':>10}{'peak MB':>9}{'CPU s':>7}{'median ÷ idle':>15}{'slowest s':>11}  statuses")
        for name in options.cases or CASES:
            ask = CASES[name](scene)
            before, cpu = server.memory_mb(), server.cpu_seconds()
            peak, seconds, statuses = measure(scene, ask, options.at_once)
            highest, slowdown = max(highest, peak), statistics.median(seconds) / idle
            costs = f"{before:10.0f}{peak:9.0f}{server.cpu_seconds() - cpu:7.1f}"
            print(f"{name:18}{costs}{slowdown:15.1f}{max(seconds):11.2f}  {dict(statuses)}", flush=True)
    if highest >= TARGET_MB:
        raise SystemExit(f"The server took {highest:.0f} MB, and the target is under {TARGET_MB}.")


if __name__ == "__main__":
    main()
