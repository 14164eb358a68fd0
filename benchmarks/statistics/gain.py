"""The part `gain` of calibration.py: the estimated gain, the lean values and the advice, against the truth."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean, median

import numpy as np

from benchmarks.tables import print_header, print_row
from thetatune.advice.tuning import NEAR_BEST_Z, advise_on_gain, bolder_factor, gain_to_come, spread_z_score
from thetatune.arrays import Integers, Mask, Matrix, Vector
from thetatune.gain.attribution import Attribution
from thetatune.gain.checks import DEFAULT_CHECK_SHARE, check_pairs, checks_due
from thetatune.gain.estimate import GainEstimate
from thetatune.gain.tracker import GainTracker
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Space
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.views import AdviceKind
from thetatune.simulation.landscapes import FAMILIES, Family, Landscape, bowl
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule
from thetatune.stats.signal import Snapshot

PAIRS = 20_000
CLEAR_GAIN = 12  # Elo
LITTLE_AT_STAKE = 2  # Elo


def _cliff(z: Matrix, skew: Vector) -> Matrix:
    """A gentle slope up to the best value, and a steep fall beyond it."""
    side = z * np.where(skew < 0, -1, 1)
    return np.where(side > 0, side**2, -0.4 * side)


def _terraces(z: Matrix, skew: Vector) -> Matrix:
    """A bowl in level steps, as when an engine divides the value by a constant."""
    return bowl(1.5 * np.round(z / 1.5), skew)


def _ripples(z: Matrix, skew: Vector) -> Matrix:
    loss: Matrix = bowl(z, skew) + 0.5 * (1 - np.cos(2 * z))
    return loss


# Shapes that no family has.
NEW_SHAPES = {
    "cliffs": Family("", 30, 0.3, 2.5, spread=1.0, shape=_cliff),
    "terraces": Family("", 30, 0.2, 2.5, spread=1.0, shape=_terraces),
    "ripples": Family("", 30, 0.2, 2.5, spread=1.0, shape=_ripples),
}
NOTHING_TO_GAIN = {
    "no parameter matters": replace(FAMILIES["young"], idle=1.0),
    "`sharp`, at its best": replace(FAMILIES["sharp"], distance=0.0),
    "`kinked`, at its best": replace(FAMILIES["kinked"], distance=0.0),
}


@dataclass(frozen=True)
class TrackedTune:
    landscape: Landscape
    algorithm: str
    seed: int
    looks: dict[int, tuple[GainEstimate | None, float]]  # by pairs: the estimate that was shown, and the true gain
    end: Snapshot
    estimate: GainEstimate
    attribution: Attribution

    @property
    def gain(self) -> float:
        return self.landscape.gain(self.end.theta)

    @property
    def at_stake(self) -> float:
        return self.landscape.gain(self.landscape.best)

    @property
    def covered(self) -> bool:
        return self.estimate.low <= self.gain <= self.estimate.high

    @property
    def looks_covered(self) -> list[bool]:
        return [estimate.low <= gain <= estimate.high for estimate, gain in self.looks.values() if estimate]

    @property
    def ever_claimed(self) -> bool:
        return any(estimate and estimate.low > 0 for estimate, _ in self.looks.values())

    @property
    def lean(self) -> Vector:
        return self.attribution.lean(self.landscape.space, self.end.theta)


def _fleet(pairs: int) -> SimulatedFleet:
    return SimulatedFleet(workers=4, lease=max(pairs // 200, 10))


def _halvings(pairs: int) -> list[int]:
    return [pairs >> times for times in range(6)]


def tracked_tune(family: Family, algorithm: str, seed: int, pairs: int = PAIRS) -> TrackedTune:
    """Tune, and look often enough to see every estimate that a server would show."""
    rng = np.random.default_rng([seed, *family.summary.encode()])
    landscape = family.draw(rng)
    optimiser = OPTIMISERS[algorithm](landscape.space, Schedule.over(pairs), seed)
    tracker, looks = GainTracker(optimiser), {}
    space, checks, checked = landscape.space, check_pairs(pairs, DEFAULT_CHECK_SHARE), 0

    def tell(ks: Integers, match: Vector, memo: bytes) -> None:
        nonlocal checked
        if due := checks_due(checks, (tracker.results + len(ks)) / pairs) - checked:
            values, checked = space.round(optimiser.theta), checked + due
            sides = (np.broadcast_to(side, (due, len(space))) for side in (values, space.round(space.start)))
            tracker.tell_checks(values, tracker.results, landscape.play(next(sides), next(sides), rng))
        tracker.tell(ks, match, memo)

    checkpoints = sorted({*np.geomspace(16, pairs, 100).round().astype(int).tolist(), *_halvings(pairs)})
    thetas = tune(optimiser, landscape, checkpoints, _fleet(pairs), rng, tell)
    for done, theta in zip(checkpoints, thetas, strict=True):
        if done == pairs:
            tracker.refit()
        looks[done] = tracker.estimate, landscape.gain(theta)
    assert tracker.estimate
    assert tracker.attribution
    end = Snapshot(pairs, optimiser.theta, optimiser.chance())
    return TrackedTune(landscape, algorithm, seed, looks, end, tracker.estimate, tracker.attribution)


def _gain_with_bolder_steps(run: TrackedTune, factor: int) -> float:
    space, pairs = Space([replace(p, r_end=p.r_end * factor) for p in run.landscape.space.parameters]), run.end.pairs
    optimiser = OPTIMISERS[run.algorithm](space, Schedule.over(pairs), run.seed)
    (theta,) = tune(optimiser, run.landscape, [pairs], _fleet(pairs), np.random.default_rng(run.seed))
    return run.landscape.gain(theta)


def judged_advice(run: TrackedTune) -> Iterator[tuple[str, bool]]:
    """The advice that the run was given at its end, at a half, a quarter and so on, and whether each was right."""
    pairs, landscape = run.end.pairs, run.landscape
    for done in _halvings(pairs):
        estimate, gain = run.looks[done]
        for advice in advise_on_gain(estimate, run.algorithm, Limit(nodes=1), pairs, True) if estimate else ():
            assert estimate
            if advice.kind == AdviceKind.GAIN_FALLING:
                yield advice.kind, gain < 0
            elif done < pairs and advice.kind != AdviceKind.TIMID_GAINS:
                added = run.looks[min(_halvings(pairs), key=lambda later: abs(later - 2 * done))][1] - gain
                forecast = gain_to_come(estimate, run.algorithm)
                yield advice.kind, added >= forecast / 3 if forecast else added < gain / 10
    if factor := bolder_factor(run.estimate, run.algorithm, pairs):
        yield AdviceKind.TIMID_GAINS, _gain_with_bolder_steps(run, factor) > run.gain
    if run.attribution.unseen.any():
        yield AdviceKind.UNSEEN, _at_stake_in(landscape, run.attribution.unseen) < run.at_stake / 10
    # This rule is measured for every algorithm, though only spsa's runs are given it.
    if run.estimate.low <= 0 and spread_z_score(landscape.space, run.end) < NEAR_BEST_Z:
        yield AdviceKind.NEAR_BEST, run.at_stake < LITTLE_AT_STAKE


def _at_stake_in(landscape: Landscape, chosen: Mask) -> float:
    return float(landscape.loss(np.where(chosen, landscape.space.start, landscape.best)[None])[0])


def _count(outcomes: Sequence[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}" if outcomes else "–"


def _half_width(runs: Sequence[TrackedTune]) -> str:
    return f"{median((run.estimate.high - run.estimate.low) / 2 for run in runs):.1f}"


def _targets(families: list[list[TrackedTune]]) -> dict[str, str]:
    runs = [run for family in families for run in family]
    kept = sum(run.landscape.gain(run.lean) for run in runs) / sum(run.gain for run in runs)
    each_kept = [run.landscape.gain(run.lean) / run.gain for run in runs if run.gain >= LITTLE_AT_STAKE]
    return {
        "the last interval holds the truth": f"{fmean(run.covered for run in runs):.0%}",
        "the same, at every look": f"{fmean(held for run in runs for held in run.looks_covered):.0%}",
        "at the end, in the worst family": f"{min(fmean(run.covered for run in family) for family in families):.0%}",
        "median half-width, in Elo": _half_width(runs),
        f"a gain of {CLEAR_GAIN} or more is shown": _count([r.estimate.low > 0 for r in runs if r.gain >= CLEAR_GAIN]),
        "lean: the gain kept, in total / median": f"{kept:.0%} / {median(each_kept):.0%}",
        "lean: the values changed": f"{fmean(np.mean(run.lean != run.landscape.space.start) for run in runs):.0%}",
    }


def print_gain(replicas: int, algorithms: list[str]) -> None:
    print_header(f"{PAIRS:,} pairs: mean true gain, mean estimate, half-width, runs covered", *algorithms)
    found: dict[tuple[str, str], list[TrackedTune]] = {}
    families = FAMILIES | NEW_SHAPES | NOTHING_TO_GAIN
    with ProcessPoolExecutor() as cores:
        tunes = {
            (name, algorithm): cores.map(partial(tracked_tune, family, algorithm), range(replicas))
            for name, family in families.items()
            for algorithm in algorithms
        }
    for name in families:
        cells = []
        for algorithm in algorithms:
            runs = found[name, algorithm] = list(tunes[name, algorithm])
            means = f"{fmean(run.gain for run in runs):z.1f}, {fmean(run.estimate.elo for run in runs):z.1f}"
            cells.append(f"{means}, {_half_width(runs)}, {_count([run.covered for run in runs])}")
        print_row(name, *cells)

    print_header("the simulator's families", *algorithms, "together")
    columns = [[algorithm] for algorithm in algorithms] + [algorithms]
    figures = [_targets([[run for each in some for run in found[name, each]] for name in FAMILIES]) for some in columns]
    for target in figures[0]:
        print_row(target, *(column[target] for column in figures))
    idle = [
        [run for name in ("done", *NOTHING_TO_GAIN) for each in some for run in found[name, each]] for some in columns
    ]
    print_row("nothing to gain, but a gain is ever shown", *(_count([r.ever_claimed for r in runs]) for runs in idle))

    judged = defaultdict(list)
    for (_, algorithm), runs in found.items():
        for kind, right in (verdict for run in runs for verdict in judged_advice(run)):
            judged[kind, algorithm].append(right)
    print_header("advice that was right", *algorithms)
    for kind in sorted({kind for kind, _ in judged}):
        print_row(f"`{kind}`", *(_count(judged[kind, algorithm]) for algorithm in algorithms))
