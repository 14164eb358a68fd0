"""`minimize` beside noisyopt and spsa from PyPI, each with its default settings. Needs the `bench` extra.

python -m benchmarks.algorithms.library [error] [time] [memory] [--seeds N]
"""

import argparse
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TypeAlias

import numpy as np

from thetatune import minimize
from thetatune.arrays import Vector

Loss: TypeAlias = Callable[[Vector], float]
EVALUATIONS = 2000
SIZES = {10: 5000, 1000: 2000, 100_000: 200}  # parameters, and the iterations that are timed


def sphere(x: Vector) -> float:
    return float(x @ x)


def ellipsoid(x: Vector) -> float:
    return float(np.geomspace(1, 1000, len(x)) * x @ x)


def rosenbrock(x: Vector) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def skewed_quartic(x: Vector) -> float:
    """Spall's test function."""
    y = np.cumsum(x[::-1]) / len(x)
    return float(np.sum(y**2 + 0.1 * y**3 + 0.01 * y**4))


def absolute(x: Vector) -> float:
    return float(np.abs(x).sum())


def ackley(x: Vector) -> float:
    return float(20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x))))


@dataclass(frozen=True)
class Problem:
    loss: Loss  # its lowest value is 0
    size: int
    noise: float

    def error(self, solve: Callable[[Loss, Vector, int], Vector], seed: int) -> float:
        """The true loss at the end, from a start between −2 and 2."""
        rng = np.random.default_rng(seed)
        start = rng.uniform(-2, 2, self.size)
        with warnings.catch_warnings(action="ignore"):  # a search that diverges overflows
            error = self.loss(solve(lambda x: self.loss(x) + self.noise * rng.standard_normal(), start, seed))
        return error if np.isfinite(error) else np.inf


PROBLEMS = [
    Problem(sphere, 10, 0.01),
    Problem(sphere, 10, 1),
    Problem(sphere, 100, 0.1),
    Problem(ellipsoid, 10, 0.1),
    Problem(rosenbrock, 2, 0.1),
    Problem(rosenbrock, 10, 0.1),
    Problem(skewed_quartic, 10, 0.1),
    Problem(absolute, 10, 0.1),
    Problem(ackley, 10, 0.1),
]


def ours(loss: Loss, start: Vector, seed: int) -> Vector:
    return minimize(loss, start, maxfev=EVALUATIONS, seed=seed).x


def noisyopt(loss: Loss, start: Vector, seed: int, iterations: int = EVALUATIONS // 2) -> Vector:
    np.random.seed(seed)
    # `paired` would need a loss that takes a seed.
    x: Vector = import_module("noisyopt").minimizeSPSA(loss, start.copy(), niter=iterations, paired=False).x
    return x


def spsa(loss: Loss, start: Vector, seed: int, iterations: int = EVALUATIONS // 6) -> Vector:
    """It takes six evaluations an iteration and can't be seeded. Those that choose its gains are given to it free."""
    x: Vector = import_module("spsa").minimize(loss, start.copy(), iterations=iterations)
    return x


def print_errors(seeds: int) -> None:
    print("\n| function | p | noise | thetatune | noisyopt | spsa |\n| --- | --- | --- | --- | --- | --- |")
    for problem in PROBLEMS:
        errors = [np.median([problem.error(solve, seed) for seed in range(seeds)]) for solve in (ours, noisyopt, spsa)]
        cells = " | ".join(f"{error:.2g}" if error < 1e6 else "diverges" for error in errors)
        name = problem.loss.__name__.replace("_", " ")
        print(f"| {name} | {problem.size} | {problem.noise:g} | {cells} |", flush=True)


def two_terms(x: Vector) -> float:
    """A loss that costs next to nothing at any size, and on which nobody diverges."""
    return float(np.hypot(1, np.hypot(x[0], x[-1])))


def print_times(_: int) -> None:
    """CPU time for a whole search, with the choice of gains, over its iterations. The best of five, taken in turns."""
    print("\n| p | thetatune | with given gains | noisyopt | spsa |\n| --- | --- | --- | --- | --- |")
    searches: list[Callable[[Vector, int], object]] = [
        lambda start, n: minimize(two_terms, start, iterations=n, seed=0),
        lambda start, n: minimize(two_terms, start, iterations=n, a=1, c=1, seed=0),
        lambda start, n: noisyopt(two_terms, start, 0, n),
        lambda start, n: spsa(two_terms, start, 0, n),
    ]
    for size, iterations in SIZES.items():
        seconds = [[_seconds(search, size, iterations) for search in searches] for _ in range(5)]
        cells = " | ".join(f"{best / iterations * 1e6:,.0f} µs" for best in np.min(seconds, axis=0))
        print(f"| {size:,} | {cells} |", flush=True)


def _seconds(search: Callable[[Vector, int], object], size: int, iterations: int) -> float:
    started = time.process_time()
    search(np.ones(size), iterations)
    return time.process_time() - started


def print_memory(_: int) -> None:
    print("\n| p | peak memory | in vectors of p |\n| --- | --- | --- |")
    minimize(two_terms, np.ones(2))  # so that nothing is imported while memory is traced
    for size in (10_000, 100_000, 1_000_000):
        start = np.ones(size)
        tracemalloc.start()
        minimize(two_terms, start, iterations=200, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {size:,} | {peak / 1e6:.1f} MB | {peak / start.nbytes:.0f} |", flush=True)


def main() -> None:
    parts = {"error": print_errors, "time": print_times, "memory": print_memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--seeds", type=int, default=11, help="searches behind each median error")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    try:
        for name in args.parts or parts:
            parts[name](args.seeds)
    except ModuleNotFoundError as error:
        sys.exit(f"{error.name} is not installed. Run: pip install '.[bench]'")


if __name__ == "__main__":
    main()
