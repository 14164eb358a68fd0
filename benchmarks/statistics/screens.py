"""How many pairs a screen through the real server saves over separate tests, and how often it decides wrongly.

    python -m benchmarks.statistics.screens [saving] [errors] [--screens 100] [--changes 4000] [--sizes 4 8 16 64]

saving  Effects are like those of real patches, of which about one in five passes. The separate tests are the same SPRT,
        on reports of the same size. "Plain" screens have nothing else. "Hard" ones have two rivals, an interaction for
        every four changes, and one very bad change.
errors  Hard screens in which each change but that one lies at one of the SPRT's bounds, where errors are likeliest.

Workers report out of order, and one lease in ten is given back and then reported late. The score is linear in the Elo,
so that a change's true effect is known exactly.
"""

import argparse
import heapq
import math
import tempfile
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import Any

import numpy as np
import orjson

from benchmarks.server.processes import TOKEN, product
from benchmarks.tables import print_header, print_row
from thetatune.arrays import Matrix, Vector
from thetatune.protocol.features import Feature
from thetatune.stats.sprt import Sprt

ELO1 = 10  # wide bounds keep a screen short; the effects are scaled to match
SPRT = Sprt(0, ELO1, model="logistic")
VERY_BAD, INTERACTION = -10 * ELO1, ELO1 / 4
DRAW_RATE, SCORE_PER_ELO = 0.5, math.log(10) / 1600
WORKERS, PAIRS_IN_A_LEASE, LATE_SHARE = 4, 100, 0.1


@dataclass
class Landscape:
    """In a hard one, change 0 is very bad, and changes 1 and 2 are rivals."""

    effects: Vector  # each change's Elo alone
    interactions: list[tuple[int, int, float]]  # what two changes add when both are on
    is_hard: bool

    @classmethod
    def of(cls, effects: Vector, is_hard: bool) -> "Landscape":
        """An interaction takes a change further from the middle of the bounds, so that a wrong decision stays wrong."""
        if not is_hard:
            return cls(effects, [], False)
        effects = np.concatenate([[VERY_BAD], effects[1:]])
        partners = {change: change + 2 if change + 2 < len(effects) else 0 for change in range(3, len(effects), 4)}
        signed = [(a, b, math.copysign(INTERACTION, effects[a] - ELO1 / 2)) for a, b in partners.items()]
        return cls(effects, signed, True)

    def setting(self, change: int) -> tuple[str, int]:
        """Its option, and that option's value when it is on."""
        return ("o1", 2) if self.is_hard and change == 2 else (f"o{change}", 1)

    def elo(self, names: list[str], sides: list[list[int]]) -> Vector:
        options, values = zip(*map(self.setting, range(len(self.effects))), strict=True)
        on = np.array(sides)[:, [names.index(option) for option in options]] == np.array(values)
        elo: Vector = on @ self.effects + sum(size * (on[:, a] & on[:, b]) for a, b, size in self.interactions)
        return elo


def play_games(elo: Vector, rng: np.random.Generator) -> Matrix:
    """The two scores of a pair for each difference."""
    draws, wins = rng.random((len(elo), 2)), (1 - DRAW_RATE) / 2 + SCORE_PER_ELO * elo[:, None]
    scores: Matrix = 0.5 * (draws < wins) + 0.5 * (draws < wins + DRAW_RATE)
    return scores


def pairs_of_a_test(elo: float, rng: np.random.Generator) -> int:
    counts = np.zeros(5, np.int64)
    while not SPRT.decision(SPRT.llr(counts.tolist()), int(counts.sum())):
        scores = play_games(np.full(PAIRS_IN_A_LEASE, elo), rng)
        counts += np.bincount((2 * scores.sum(axis=1)).astype(np.int64), minlength=5)
    return int(counts.sum())


class Fleet:
    def __init__(self, port: int, rng: np.random.Generator) -> None:
        self._connection, self._rng = HTTPConnection("127.0.0.1", port), rng
        self._due: list[tuple[float, int, int | None, list[dict[str, Any]]]] = []  # when, lease, worker and results
        self.screens = self.flagged = 0

    def screen(self, landscape: Landscape) -> dict[str, Any]:
        """The run, once every change is decided."""
        settings = enumerate(map(landscape.setting, range(len(landscape.effects))))
        changes = [{"name": f"c{change}", "off": {option: 0}, "on": {option: on}} for change, (option, on) in settings]
        launch = {"name": "ideas", "engine": {"name": "engine"}, "limit": {"tc": "10+0.1"}, "changes": changes}
        run_id = self._call("POST", "/screens", launch | {"sprt": vars(SPRT)})["id"]
        idle, now = list(range(WORKERS)), 0.0
        while True:
            idle = [worker for worker in idle if not self._lease(landscape, worker, now)]
            if not self._due:
                break
            now, lease_id, worker, results = heapq.heappop(self._due)
            self._call("POST", f"/leases/{lease_id}/results", {"results": results})
            idle += [] if worker is None else [worker]
        run: dict[str, Any] = self._call("GET", f"/runs/{run_id}")
        if run["status"] != "finished" or not (
            self.screens % 10 or self._call("GET", f"/runs/{run_id}/replay")["agrees"]
        ):
            raise SystemExit(f"Run {run_id} is {run['status']}, or its ledger disagrees with its counts.")
        self.screens += 1
        self.flagged += any(advice["kind"] == "worker_flagged" for advice in run["advice"])
        return run

    def _lease(self, landscape: Landscape, worker: int, now: float) -> bool:
        offer = {"name": f"worker-{worker}", "engines": ["engine"], "features": [Feature.SCREENS]}
        while lease := self._call("POST", "/leases", {"worker": offer, "pairs": PAIRS_IN_A_LEASE}):
            pairs = lease["pairs"]
            plus, minus = (landscape.elo(lease["names"], [pair[side] for pair in pairs]) for side in ("plus", "minus"))
            scores = play_games(plus - minus, self._rng)
            results = [{"id": pair["id"], "games": games} for pair, games in zip(pairs, scores.tolist(), strict=True)]
            seconds = float(1 + (scores == 0.5).mean()) * (1 + worker % 3)  # draws take longest
            if self._rng.random() >= LATE_SHARE:
                heapq.heappush(self._due, (now + seconds, lease["id"], worker, results))
                return True
            self._call("POST", f"/leases/{lease['id']}/release")
            heapq.heappush(self._due, (now + self._rng.uniform(0.5, 4) * seconds, lease["id"], None, results))
        return False

    def _call(self, method: str, path: str, body: Any = None) -> Any:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        self._connection.request(method, f"/api/v1{path}", orjson.dumps(body) if body else None, headers)
        reply = self._connection.getresponse()
        content = reply.read()
        if reply.status >= 300:
            raise SystemExit(f"{method} {path}: {reply.status} {content.decode()}")
        return orjson.loads(content) if content else None


def saving(fleet: Fleet, rng: np.random.Generator, sizes: list[int], screens: int) -> None:
    print_header("changes", "landscape", "screens", "a screen's pairs", "separate tests' pairs", "times fewer, 95%")
    for size in sizes:
        for is_hard in (False, True):
            landscapes = [Landscape.of(rng.normal(-0.2, 0.8, size) * ELO1, is_hard) for _ in range(screens)]
            own = np.array([fleet.screen(landscape)["pairs_done"] for landscape in landscapes])
            separate = np.array([sum(pairs_of_a_test(elo, rng) for elo in each.effects) for each in landscapes])
            ratio = separate.mean() / own.mean()
            error = 1.96 * (separate - ratio * own).std() / own.mean() / math.sqrt(screens)
            means = (f"{pairs.mean():,.0f}" for pairs in (own, separate))
            print_row(str(size), "hard" if is_hard else "plain", str(screens), *means, f"{ratio:.1f} ± {error:.1f}")


def errors(fleet: Fleet, sizes: list[int], changes: int) -> None:
    print_header("changes", "screens", f"false passes (α {SPRT.alpha:.0%})", f"false failures (β {SPRT.beta:.0%})")
    for size in sizes:
        wrong: dict[float, list[bool]] = {0: [], ELO1: []}
        for number in range(screens := math.ceil(changes / (size - 1))):
            # Neighbours lie at different bounds, so rivals do, and changes that interact lie at the same one.
            landscape = Landscape.of(np.resize(np.roll([0.0, ELO1], number), size), is_hard=True)
            for elo, change in zip(landscape.effects[1:], fleet.screen(landscape)["changes"][1:], strict=True):
                wrong[elo].append(change["winner"] != (elo == ELO1))
        rates = (f"{np.mean(found):.1%}: {sum(found)} of {len(found):,}" for found in wrong.values())
        print_row(str(size), str(screens), *rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="saving or errors; both by default")
    parser.add_argument("--screens", type=int, default=100, help="for each saving")
    parser.add_argument("--changes", type=int, default=4000, help="for each size's two error rates together")
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 8, 16, 64])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"saving", "errors"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    rng, parts = np.random.default_rng(arguments.seed), arguments.parts or ["saving", "errors"]
    with tempfile.TemporaryDirectory() as folder, product(f"sqlite:///{folder}/thetatune.db") as server:
        fleet = Fleet(server.port, rng)
        if "saving" in parts:
            saving(fleet, rng, arguments.sizes, arguments.screens)
        if "errors" in parts:
            errors(fleet, arguments.sizes, arguments.changes)
        print(f"\nAn honest worker was flagged in {fleet.flagged} of {fleet.screens} screens.")


if __name__ == "__main__":
    main()
