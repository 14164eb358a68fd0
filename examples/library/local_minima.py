"""How often SPSA finds the lowest of Rastrigin's many minima, where gradient descent stops in the nearest.

python examples/library/local_minima.py
"""

from collections.abc import Callable

import numpy as np

from thetatune import minimize

ITERATIONS = 2000
STARTS = 25
EDGE = 5.12  # starts are drawn within this of 0, where there are 11 minima along each axis


def rastrigin(x: np.ndarray) -> float:
    return float((x * x + 10 - 10 * np.cos(2 * np.pi * x)).sum())


def gradient_descent(x: np.ndarray, seed: int) -> np.ndarray:
    for _ in range(ITERATIONS):
        x = x - 0.002 * (2 * x + 20 * np.pi * np.sin(2 * np.pi * x))
    return x


def default_spsa(x: np.ndarray, seed: int) -> np.ndarray:
    """Without noise the default probes start narrow, so this is a local search too."""
    return minimize(rastrigin, x, iterations=ITERATIONS, seed=seed).x


def wide_spsa(x: np.ndarray, seed: int) -> np.ndarray:
    """Probes that span several ripples see the bowl beneath. They narrow from three ripples to under half of one."""
    return minimize(rastrigin, x, iterations=ITERATIONS, a=0.3, c=3, gamma=0.25, seed=seed).x


def escapes(search: Callable[[np.ndarray, int], np.ndarray], size: int, starts: int) -> int:
    """The starts from which a search ends in the hollow of the lowest minimum, at 0."""
    points = np.random.default_rng(size).uniform(-EDGE, EDGE, (starts, size))
    return sum(bool(np.abs(search(x, seed)).max() < 0.5) for seed, x in enumerate(points))


def main() -> None:
    print("| p | gradient descent | SPSA, default gains | SPSA, wide probes |")
    print("| --- | --- | --- | --- |")
    for size in (1, 2, 5, 10):
        counts = (escapes(search, size, STARTS) for search in (gradient_descent, default_spsa, wide_spsa))
        print(f"| {size} |", " | ".join(f"{count} of {STARTS}" for count in counts), "|", flush=True)


if __name__ == "__main__":
    main()
