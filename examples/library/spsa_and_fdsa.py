"""SPSA against finite differences on a noisy quadratic: the same error for p times fewer evaluations.

python examples/library/spsa_and_fdsa.py [--plot FILE]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from thetatune import Result, minimize

ITERATIONS = 2000
REPLICAS = {2: 50, 20: 10, 200: 2}  # for each number of parameters


def search(method: str, size: int, seed: int, callback: Callable[[np.ndarray], None] | None = None) -> Result:
    """Minimise |x|²/2 plus noise of deviation 1, from 1 in every parameter. Both methods get the same gains."""
    noise = np.random.default_rng([seed, size, method == "spsa"])

    def loss(x: np.ndarray) -> float:
        return float(x.dot(x)) / 2 + noise.standard_normal()

    return minimize(
        loss, np.ones(size), method=method, iterations=ITERATIONS, a=0.1, c=0.2, seed=seed, callback=callback
    )


def error_and_cost(method: str, size: int, replicas: int) -> tuple[float, int]:
    """The root mean square error of a parameter at the end, and the evaluations that one search took."""
    results = [search(method, size, seed) for seed in range(replicas)]
    return float(np.sqrt(np.mean([result.x**2 for result in results]))), results[0].nfev


def plot_paths(file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5, 4.4), layout="constrained")
    axes = figure.subplots()
    x, y = np.meshgrid(*[np.linspace(-0.6, 1.3, 60)] * 2)
    axes.contour(x, y, (x**2 + y**2) / 2, colors="0.85", linewidths=0.8)
    for method, colour in (("fdsa", "#e69f00"), ("spsa", "#0072b2")):
        path = [np.ones(2)]
        result = search(method, 2, 0, path.append)
        axes.plot(*np.transpose(path), color=colour, linewidth=0.6, label=f"{method}, {result.nfev:,} evaluations")
        axes.plot(*result.x, "o", color=colour, markeredgecolor="black", zorder=3)
    axes.plot(0, 0, "k+", markersize=12, label="minimum")
    axes.set(aspect="equal", xlabel="x[0]", ylabel="x[1]", title=f"{ITERATIONS:,} iterations from (1, 1)")
    axes.legend(loc="lower right")
    figure.savefig(file, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="draw the paths at p = 2 (needs matplotlib)")
    plot = parser.parse_args().plot
    print("| p | SPSA's error | FDSA's error | SPSA's evaluations | FDSA's evaluations |")
    print("| --- | --- | --- | --- | --- |")
    for size, replicas in REPLICAS.items():
        (spsa, spsa_cost), (fdsa, fdsa_cost) = (error_and_cost(method, size, replicas) for method in ("spsa", "fdsa"))
        print(f"| {size} | {spsa:.3f} | {fdsa:.3f} | {spsa_cost:,} | {fdsa_cost:,} |", flush=True)
    if plot:
        plot_paths(plot)


if __name__ == "__main__":
    main()
