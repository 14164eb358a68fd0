"""What it costs to have many pairs out at once. Every figure is from seeded simulation.

python -m benchmarks.algorithms.pairs_in_flight ALGORITHM PAIRS OUT [OUT ...] [--runs N]
python -m benchmarks.algorithms.pairs_in_flight sprt [--runs N]
"""

import argparse
import math

import numpy as np

from thetatune.arrays import Matrix
from thetatune.optimisers import OPTIMISERS
from thetatune.optimisers.pairs_in_flight import FEWEST_OUT
from thetatune.simulation.landscapes import FAMILIES
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule
from thetatune.stats.sprt import Sprt
from thetatune.stats.sprt_overshoot import sprt_pairs_out

_LEASES = 400  # in a run


def gain_and_stake(algorithm: str, family: str, pairs: int, out: int, seed: int) -> tuple[float, float]:
    """The Elo that one tune gains, and the Elo that there was to gain."""
    landscape = FAMILIES[family].draw(np.random.default_rng(seed))
    optimiser = OPTIMISERS[algorithm](landscape.space, Schedule.over(pairs), seed)
    lease = min(pairs // _LEASES, 500)
    fleet = SimulatedFleet(max(1, out // lease), lease)
    (theta,) = tune(optimiser, landscape, [pairs], fleet, np.random.default_rng([seed, 1]))
    return landscape.gain(theta), landscape.gain(landscape.best)


def print_tunes(algorithm: str, pairs: int, outs: list[int], runs: int) -> None:
    """Each family counts equally, by the share of its Elo that is gained. The baseline has one lease out.

    A tune that loses counts as gaining nothing, since its values would be thrown away. Such tunes are counted apart.
    """
    families = [name for name in FAMILIES if name != "done"]  # it has nothing to gain

    def tunes(out: int) -> tuple[Matrix, str]:
        played = [[gain_and_stake(algorithm, name, pairs, out, seed) for seed in range(runs)] for name in families]
        gains, stakes = np.moveaxis(np.array(played), -1, 0)
        ruined = f"{np.sum(gains < -stakes)} of {gains.size} tunes lose more than was at stake"
        return np.maximum(gains, 0) / stakes.sum(axis=1, keepdims=True), ruined

    baseline, ruined = tunes(1)
    print(f"{algorithm}, one lease out: {ruined}")
    for out in outs:
        shares, ruined = tunes(out)
        lost, total = baseline - shares, baseline.sum()
        cost = f"costs {lost.sum() / total:.1%} ± {lost.std(ddof=1) * math.sqrt(lost.size) / total:.1%} of the gain"
        worst = f"`{families[np.argmax(lost.sum(axis=1))]}` loses most"
        print(f"{algorithm}, {out:,} of {pairs:,} pairs out: {cost}; {worst}; {ruined}", flush=True)


def sprt_decision(test: Sprt, elo: float, out: int, quick_wins: float, rng: np.random.Generator) -> tuple[bool, int]:
    """Whether it accepts H1, and after how many results. `out` games are played at once, from the start.

    Decisive games are a third shorter than draws. Wins are shorter than losses by the share `quick_wins`.
    """
    lead, decisive, rounds = 2 / (1 + 10 ** (-elo / 400)) - 1, 0.28, 12 * sprt_pairs_out(test, 0) * 4 // out
    luck = rng.random((2, out, rounds))
    games = (luck < (decisive + lead) / 2) * 1 - (luck > 1 - (decisive - lead) / 2)
    seconds = (1 - np.abs(games) / 3) * (1 - quick_wins / 2 * games) * rng.lognormal(0, 0.3, games.shape)
    ends = (seconds.sum(axis=0) * rng.lognormal(0, 0.3, (out, 1))).cumsum(axis=1)  # machines differ in speed
    results = (games.sum(axis=0) + 2).ravel()[np.argsort(ends, axis=None)]
    counts, step = np.zeros(5, dtype=np.int64), max(1, sprt_pairs_out(test, 0) // 10)
    for first in range(0, len(results), step):
        counts += np.bincount(results[first : first + step], minlength=5)
        if decision := test.decision(test.llr(counts.tolist()), first + step):
            return decision == "H1", first + step
    return False, len(results)


def print_sprt(runs: int) -> None:
    test, rng = Sprt(0, 10, model="logistic"), np.random.default_rng(1)
    most = sprt_pairs_out(test, 0)
    print(f"A logistic SPRT of 0 against 10 Elo may have {most:,} pairs out.")
    for quick_wins in (0, 0.1):
        for out in (FEWEST_OUT, most, 16 * most):
            under = [np.array([sprt_decision(test, elo, out, quick_wins, rng) for _ in range(runs)]) for elo in (0, 10)]
            (alpha, length), (power, other_length) = (outcomes.mean(axis=0) for outcomes in under)
            errors = f"α {alpha:.1%}, β {1 - power:.1%}, {(length + other_length) / 2:,.0f} results"
            print(f"wins {quick_wins:.0%} shorter than losses, {out:,} out: {errors}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("algorithm", choices=[*OPTIMISERS, "sprt"])
    parser.add_argument("pairs", type=int, nargs="?", default=100_000)
    parser.add_argument("out", type=int, nargs="*", default=[1500, 10_000, 30_000])
    parser.add_argument("--runs", type=int, help="for each family, or under each hypothesis")
    args = parser.parse_args()
    if args.algorithm == "sprt":
        print_sprt(args.runs or 500)
    else:
        print_tunes(args.algorithm, args.pairs, args.out, args.runs or 2)


if __name__ == "__main__":
    main()
