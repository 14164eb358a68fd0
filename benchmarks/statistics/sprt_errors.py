"""How often an SPRT through the real server passes a patch that it should fail, or fails one that it should pass.

    python -m benchmarks.statistics.sprt_errors [--tests 200] [--workers 24]

Simulated workers hold a lease each. They report out of order, drawn games take longest, and one lease in ten is given
back and then reported late, when other workers may have played its pairs.
"""

import argparse
import heapq
import random
import statistics
import tempfile
from typing import Any

import httpx

from benchmarks.server.processes import TOKEN, product
from thetatune.protocol.features import Feature

ELO0, ELO1, ERROR_RATE = 0, 25, 0.05  # wide bounds keep a test to a few hundred pairs, where overshoot matters most
DRAW_RATE = 0.6
PAIRS_IN_A_LEASE = 8
LATE_SHARE = 0.1


class SimulatedTest:
    def __init__(self, client: httpx.Client, elo: float, rng: random.Random) -> None:
        self._client, self._rng = client, rng
        wins = 1 / (1 + 10 ** (-elo / 400)) - DRAW_RATE / 2
        self._chances = (1 - DRAW_RATE - wins, DRAW_RATE, wins)
        self._due: list[tuple[float, int, int | None, list[dict[str, Any]]]] = []  # when, lease, worker and results

    def play(self, workers: int) -> dict[str, Any]:
        """Its match record, once the server has decided."""
        engine, sprt = {"name": "engine"}, {"elo0": ELO0, "elo1": ELO1, "model": "logistic"}
        launch = {"name": "patch", "engine": engine, "base": engine, "limit": {"tc": "10+0.1"}, "sprt": sprt}
        run_id = self._post("/tests", launch)["id"]
        for worker in range(workers):
            self._lease(worker, now=0.0)
        while self._due:
            now, lease_id, free_worker, results = heapq.heappop(self._due)
            self._post(f"/leases/{lease_id}/results", {"results": results})
            if free_worker is not None:
                self._lease(free_worker, now)
        run = self._client.get(f"/runs/{run_id}/summary").json()
        if run["status"] != "finished" or not self._client.get(f"/runs/{run_id}/replay").json()["agrees"]:
            raise SystemExit(f"Run {run_id} is {run['status']}, or its ledger disagrees with its counts.")
        match: dict[str, Any] = run["verification"]
        return match

    def _lease(self, worker: int, now: float) -> None:
        offer = {"name": f"worker-{worker}", "engines": ["engine"], "features": list(Feature)}
        while lease := self._post("/leases", {"worker": offer, "pairs": PAIRS_IN_A_LEASE}):
            scores = [self._rng.choices((0, 0.5, 1), self._chances, k=2) for _ in lease["pairs"]]
            results = [{"id": pair["id"], "games": games} for pair, games in zip(lease["pairs"], scores, strict=True)]
            seconds = sum(2 if score == 0.5 else 1 for games in scores for score in games) * (1 + worker % 3)
            if self._rng.random() >= LATE_SHARE:
                heapq.heappush(self._due, (now + seconds, lease["id"], worker, results))
                return
            self._post(f"/leases/{lease['id']}/release")
            heapq.heappush(self._due, (now + self._rng.uniform(0.5, 4) * seconds, lease["id"], None, results))

    def _post(self, path: str, body: Any = None) -> Any:
        reply = self._client.post(path, json=body).raise_for_status()
        return reply.json() if reply.content else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tests", type=int, default=200, help="under each hypothesis")
    parser.add_argument("--workers", type=int, default=24)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, headers = random.Random(arguments.seed), {"Authorization": f"Bearer {TOKEN}"}
    with (
        tempfile.TemporaryDirectory() as folder,
        product(f"sqlite:///{folder}/thetatune.db") as server,
        httpx.Client(base_url=f"http://127.0.0.1:{server.port}/api/v1", headers=headers, timeout=120) as client,
    ):
        for elo, wrong, outcome in ((ELO0, "H1", "passed"), (ELO1, "H0", "failed")):
            matches = [SimulatedTest(client, elo, rng).play(arguments.workers) for _ in range(arguments.tests)]
            errors = sum(match["sprt"]["decision"] == wrong for match in matches)
            pairs = statistics.mean(match["pairs"] for match in matches)
            print(
                f"A patch worth {elo} Elo {outcome} {errors} of {len(matches)} tests: {errors / len(matches):.1%}, "
                f"where {ERROR_RATE:.0%} is allowed. A test took {pairs:.0f} pairs on average.",
                flush=True,
            )


if __name__ == "__main__":
    main()
