"""The statistics' false alarm rates, and how soon they detect a real effect. Every figure is from seeded simulation.

python benchmarks/calibration.py [verdicts] [audit] [saboteurs] [sprt] [--runs N] [--algorithm NAME]
"""

import argparse
import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.gains import Schedule
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.simulation.landscapes import FAMILIES, Landscape
from thetatune.stats import audit, signal
from thetatune.stats.match import PAIR_SCORES
from thetatune.stats.sprt import Sprt
from thetatune.stats.verdicts import Verdict

# Verdicts

LOOKS = 60  # in each run, evenly spaced


def _alike(size: int, kind: ParameterType, start: float, top: float, c_end: float) -> Space:
    return Space([Parameter(f"p{i}", kind, start, 0, top, c_end) for i in range(size)])


IDLE_RUNS = {
    "1 parameter, 3,000 pairs": (_alike(1, ParameterType.FLOAT, 10, 20, 1), 3000),
    "30 parameters, 60 pairs": (_alike(30, ParameterType.FLOAT, 10, 20, 1), 60),
    "30 parameters, 12,000 pairs": (_alike(30, ParameterType.FLOAT, 10, 20, 1), 12_000),
    "300 parameters, 3,000 pairs": (_alike(300, ParameterType.FLOAT, 10, 20, 1), 3000),
    "30 at a bound, 6,000 pairs": (_alike(30, ParameterType.FLOAT, 0, 20, 1), 6000),
    "30 near a bound, 6,000 pairs": (_alike(30, ParameterType.FLOAT, 0.3, 20, 1), 6000),
    "30 ints from 0 to 3, 6,000 pairs": (_alike(30, ParameterType.INT, 1, 3, 0.15), 6000),
}


def flat_landscape(space: Space) -> Landscape:
    """An engine that ignores its parameters."""
    size = len(space)
    landscape = replace(FAMILIES["few"], size=size).draw(np.random.default_rng(0))
    return replace(landscape, space=space, curvature=np.zeros(size))


def verdicts_over_time(landscape: Landscape, algorithm: str, pairs: int, seed: int) -> Iterator[list[Verdict]]:
    """Tune, and give the verdicts that the dashboard would show at each look."""
    space, rng = landscape.space, np.random.default_rng(seed)
    optimiser = OPTIMISERS[algorithm](space, Schedule.over(pairs), seed)
    worker, fleet = audit.AuditSums.empty(len(space)), audit.AuditSums.empty(len(space))
    history = [signal.Snapshot(0, space.start, optimiser.chance())]
    for ks in np.array_split(np.arange(pairs), LOOKS):
        probes = optimiser.ask(ks)
        match = landscape.play(probes.plus, probes.minus, rng)
        optimiser.tell(ks, match, probes.memo)
        audit.add_report(worker, fleet, optimiser.delta(ks), match, np.zeros_like(ks))
        history.append(signal.Snapshot(int(ks[-1]) + 1, optimiser.theta.copy(), optimiser.chance().copy()))
        now, earlier = history[-1], history[round(signal.LOOK_BACK * (len(history) - 1))]
        yield signal.assess(space, now, earlier, optimiser.probe_width(now.pairs), fleet.gradient_sum()).verdicts


def false_verdicts(space: Space, algorithm: str, pairs: int, runs: int) -> tuple[int, int]:
    """Where no parameter matters, count the runs with a verdict at their end, and those with one at any time."""
    called = np.array(
        [
            [
                set(verdicts) != {Verdict.NO_EVIDENCE}
                for verdicts in verdicts_over_time(flat_landscape(space), algorithm, pairs, seed)
            ]
            for seed in range(runs)
        ]
    )
    return int(called[:, -1].sum()), int(called.any(axis=1).sum())


def elo_share_with_verdicts(family: str, algorithm: str, pairs: int, runs: int) -> float:
    """The share of the Elo at stake that lies in parameters with a verdict at the end."""
    seen = total = 0.0
    for seed in range(runs):
        landscape = FAMILIES[family].draw(np.random.default_rng(seed))
        *_, verdicts = verdicts_over_time(landscape, algorithm, pairs, seed)
        called = np.array(verdicts) != Verdict.NO_EVIDENCE
        seen += landscape.gain(np.where(called, landscape.best, landscape.space.start))
        total += landscape.gain(landscape.best)
    return seen / total


def print_verdicts(runs: int, algorithms: list[str]) -> None:
    _header("no parameter matters: a verdict at the end / ever", *algorithms)
    for name, (space, pairs) in IDLE_RUNS.items():
        counts = [false_verdicts(space, algorithm, pairs, runs) for algorithm in algorithms]
        _row(name, *(f"{end / runs:.1%} / {ever / runs:.1%}" for end, ever in counts))
    _header("Elo at stake in parameters with a verdict", *algorithms)
    for family, pairs in (("untuned", 600), ("few", 30_000), ("young", 30_000), ("mature", 30_000)):
        _row(
            f"`{family}`, {pairs:,} pairs",
            *(f"{elo_share_with_verdicts(family, name, pairs, 6):.0%}" for name in algorithms),
        )


# Workers

# From Δ and the honest results to the results and faults that are reported.
Sabotage = Callable[[Matrix, Vector, np.random.Generator], tuple[Vector, Integers]]


def lying(share: float, lie: Callable[[Matrix, Vector], Vector], faults: int = 0) -> Sabotage:
    def sabotage(delta: Matrix, match: Vector, rng: np.random.Generator) -> tuple[Vector, Integers]:
        chosen = rng.random(len(match)) < share
        return np.where(chosen, lie(delta, match), match), faults * chosen.astype(np.int64)

    return sabotage


def _disguised(push: Callable[[Matrix], Vector]) -> Callable[[Matrix, Vector], Vector]:
    """Sabotage that keeps the honest draws, and only chooses who wins the other pairs."""
    return lambda delta, match: np.abs(match) * np.where(push(delta) > 0, 1, -1)


SABOTEURS = {
    "θ+ always wins": lying(1, lambda _, match: np.full_like(match, 2)),
    "always draws": lying(1, lambda _, match: 0 * match),
    "never draws": lying(1, lambda delta, _: 2 * delta[:, 0] * delta[:, 1]),
    "a fault in a tenth of its pairs": lying(0.1, lambda _, match: match, faults=1),
    "pushes one parameter": lying(1, lambda delta, _: 2 * delta[:, 0]),
    "the same in a fifth of its pairs": lying(0.2, lambda delta, _: 2 * delta[:, 0]),
    "pushes one, with an honest draw rate": lying(1, _disguised(lambda delta: delta[:, 0])),
    "the same in a third of its pairs": lying(1 / 3, _disguised(lambda delta: delta[:, 0])),
    "pushes all, with an honest draw rate": lying(1, _disguised(lambda delta: delta.sum(axis=1) + delta[:, 0] / 2)),
    "inverts its results": lying(1, lambda _, match: -match),
}


@dataclass(frozen=True)
class Flag:
    worker: int  # 0 is the saboteur, if there is one
    own_pairs: int
    reason: str


def flags(
    family: str,
    workers: int,
    pairs: int,
    seed: int,
    sabotage: Sabotage | None = None,
    share: float = 0.1,
    algorithm: str = "spsa",
) -> list[Flag]:
    """Tune with a fleet, and audit every report as the server does. A flagged worker gets no more pairs.

    Speeds span a thousandfold, half the workers join late, and each has a draw rate of its own.
    """
    rng = np.random.default_rng(seed)
    landscape = FAMILIES[family].draw(rng)
    space = landscape.space
    optimiser = OPTIMISERS[algorithm](space, Schedule.over(pairs), seed)
    speeds = 1000 ** rng.random(workers)
    joins = np.where(np.arange(workers) % 2 & (sabotage is None), 0.8 * rng.random(workers), 0) * pairs / speeds.sum()
    if sabotage:
        speeds[0] = speeds[1:].sum() * share / (1 - share)
    leases = np.ceil(speeds / speeds.sum() * min(pairs / 20, 10 * workers)).astype(int)
    decisive = np.minimum((1 - landscape.draw_rate) * rng.uniform(0.75, 1.25, workers), 1)
    machines = [replace(landscape, draw_rate=1 - each) for each in decisive.tolist()]
    worker_sums, fleet = [audit.AuditSums.empty(len(space)) for _ in range(workers)], audit.AuditSums.empty(len(space))
    played, found, asked = np.zeros(workers, int), [], 0
    held: dict[int, tuple[Integers, Vector, bytes]] = {}
    due = sorted(zip(joins.tolist(), range(workers), strict=True))
    while due:
        now, worker = heapq.heappop(due)
        if worker in held:
            ks, match, memo = held.pop(worker)
            delta, faults = optimiser.delta(ks), (rng.random(len(ks)) < 0.002).astype(np.int64)
            if sabotage and worker == 0:
                match, faults = sabotage(delta, match, rng)
            optimiser.tell(ks, match, memo)
            audit.add_report(worker_sums[worker], fleet, delta, match, faults)
            played[worker] += len(ks)
            if reason := audit.flag_reason(worker_sums[worker], fleet, int(np.count_nonzero(played)), space.names):
                found.append(Flag(worker, int(played[worker]), reason))
                continue
        if asked < pairs:
            ks = np.arange(asked, min(asked + leases[worker], pairs))
            asked += len(ks)
            probes = optimiser.ask(ks)
            held[worker] = ks, machines[worker].play(probes.plus, probes.minus, rng), probes.memo
            heapq.heappush(due, (now + len(ks) / speeds[worker] * rng.uniform(0.8, 1.2), worker))
    return found


def print_audit(runs: int, algorithms: list[str]) -> None:
    _header("honest fleet: runs with anyone flagged", *algorithms)
    for family, workers in (("young", 200), ("untuned", 200), ("sharp", 20), ("untuned", 3)):
        pairs = min(100 * workers + 2000, 20_000)
        counts = [
            sum(bool(flags(family, workers, pairs, seed, algorithm=algorithm)) for seed in range(runs))
            for algorithm in algorithms
        ]
        _row(f"{workers} workers, `{family}`, {pairs:,} pairs", *(f"{count} of {runs}" for count in counts))


def print_saboteurs(runs: int, algorithms: list[str]) -> None:
    _header(
        "saboteur with a tenth of 12,000 pairs", "family", "flagged", "after its own pairs", "honest workers flagged"
    )
    cases = [(name, "young") for name in SABOTEURS] + [("inverts its results", "untuned")]
    for name, family in cases:
        found = [
            flag
            for seed in range(runs)
            for flag in flags(family, 20, 12_000, seed, SABOTEURS[name], 0.1, algorithms[0])
        ]
        caught = [flag.own_pairs for flag in found if flag.worker == 0]
        after = f"{median(caught):.0f}" if caught else "–"
        _row(name, f"`{family}`", f"{len(caught)} of {runs}", after, str(len(found) - len(caught)))


# The SPRT


def pair_odds(test: Sprt, elo: float, draw_rate: float) -> Vector:
    """The pentanomial of two independent games, for a side that is this much stronger in the test's own unit."""
    if test.model == "logistic":
        edge = 1 / (1 + 10 ** (-elo / 400)) - 0.5
    else:
        t = elo * math.log(10) / 800  # edge / deviation for one game, whose variance is decisive/4 − edge²
        edge = t * math.sqrt((1 - draw_rate) / 4 / (1 + t * t))
    game = [(1 - draw_rate) / 2 - edge, draw_rate, (1 - draw_rate) / 2 + edge]
    return np.convolve(game, game)


def sprt_errors(test: Sprt, draw_rate: float, batch: int, runs: int) -> tuple[float, float, float]:
    """The shares of wrong decisions under H0 and under H1, and the mean pairs that a test took."""
    rng, errors, pairs = np.random.default_rng(0), [], 0
    for elo, wrong in ((test.elo0, "H1"), (test.elo1, "H0")):
        odds, mistakes = pair_odds(test, elo, draw_rate), 0
        for _ in range(runs):
            counts, decision = np.zeros(len(PAIR_SCORES), np.int64), None
            while decision is None:
                counts += rng.multinomial(batch, odds)
                decision = test.decision(test.llr(counts.tolist()), int(counts.sum()))
            mistakes += decision == wrong
            pairs += int(counts.sum())
        errors.append(mistakes / runs)
    return errors[0], errors[1], pairs / (2 * runs)


def print_sprt(runs: int, _: list[str]) -> None:
    _header("SPRT", "draws", "pairs a look", "α: wanted, seen", "β: wanted, seen", "mean pairs")
    for test, draw_rate, batch in (
        (Sprt(0, 5), 0.72, 200),
        (Sprt(0, 60), 0.72, 1),
        (Sprt(0, 60), 0.95, 1),
        (Sprt(-3, 1, 0.05, 0.1, "logistic"), 0.72, 100),
        (Sprt(0, 50, model="logistic"), 0.3, 1),
    ):
        alpha, beta, pairs = sprt_errors(test, draw_rate, batch, runs)
        rates = f"{test.alpha:.0%}, {alpha:.1%}", f"{test.beta:.0%}, {beta:.1%}"
        _row(f"{test.model} {test.elo0:g} to {test.elo1:g}", f"{draw_rate:.0%}", str(batch), *rates, f"{pairs:,.0f}")


def _header(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


PARTS = {
    "verdicts": (print_verdicts, 100),
    "audit": (print_audit, 20),
    "saboteurs": (print_saboteurs, 10),
    "sprt": (print_sprt, 400),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, help="for each figure")
    parser.add_argument("--algorithm", action="append", choices=list(OPTIMISERS))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in args.parts or PARTS:
        part, runs = PARTS[name]
        part(args.runs or runs, args.algorithm or list(OPTIMISERS))


if __name__ == "__main__":
    main()
