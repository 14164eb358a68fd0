"""The statistics' false alarm rates, and how soon they detect a real effect. Every figure is from seeded simulation.

python -m benchmarks.statistics.calibration [verdicts] [gain] [sprt] [--runs N] [--algorithm NAME]
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.statistics.gain import print_gain
from benchmarks.tables import print_header, print_row, run_parts
from thetatune.arrays import Vector
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.simulation.landscapes import FAMILIES, Landscape
from thetatune.spsa_schedule import Schedule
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
    print_header("no parameter matters: a verdict at the end / ever", *algorithms)
    for name, (space, pairs) in IDLE_RUNS.items():
        counts = [false_verdicts(space, algorithm, pairs, runs) for algorithm in algorithms]
        print_row(name, *(f"{end / runs:.1%} / {ever / runs:.1%}" for end, ever in counts))
    print_header("Elo at stake in parameters with a verdict", *algorithms)
    for family, pairs in (("untuned", 600), ("few", 30_000), ("young", 30_000), ("mature", 30_000)):
        print_row(
            f"`{family}`, {pairs:,} pairs",
            *(f"{elo_share_with_verdicts(family, name, pairs, 6):.0%}" for name in algorithms),
        )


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
    print_header("SPRT", "draws", "pairs a look", "α: wanted, seen", "β: wanted, seen", "mean pairs")
    for test, draw_rate, batch in (
        (Sprt(0, 5), 0.72, 200),
        (Sprt(0, 60), 0.72, 1),
        (Sprt(0, 60), 0.95, 1),
        (Sprt(-3, 1, 0.05, 0.1, "logistic"), 0.72, 100),
        (Sprt(0, 50, model="logistic"), 0.3, 1),
    ):
        alpha, beta, pairs = sprt_errors(test, draw_rate, batch, runs)
        rates = f"{test.alpha:.0%}, {alpha:.1%}", f"{test.beta:.0%}, {beta:.1%}"
        bounds = f"{test.model} {test.elo0:g} to {test.elo1:g}"
        print_row(bounds, f"{draw_rate:.0%}", str(batch), *rates, f"{pairs:,.0f}")


PARTS = {
    "verdicts": (print_verdicts, 100),
    "gain": (print_gain, 10),
    "sprt": (print_sprt, 400),
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
