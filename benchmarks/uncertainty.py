"""How well adaptive's uncertainty covers the best values, in the simulator. Prints a Markdown table."""

import numpy as np

from thetatune.optimisers.adaptive import Adaptive
from thetatune.simulation.landscapes import FAMILIES
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

CASES = (  # family, pairs, replicas
    ("untuned", 300, 60),
    ("young", 3000, 12),
    ("young", 30_000, 12),
    ("sharp", 30_000, 12),
    ("kinked", 30_000, 12),
    ("coupled", 30_000, 12),
)


def errors(family: str, pairs: int, replica: int) -> list[float]:
    """|θ − best| in uncertainties, for the parameters that matter."""
    rng = np.random.default_rng(replica)
    landscape = FAMILIES[family].draw(rng)
    optimiser = Adaptive(landscape.space, Schedule.over(pairs), replica)
    (theta,) = tune(optimiser, landscape, [pairs], SimulatedFleet(lease=max(pairs // 120, 16)), rng)
    return list((np.abs(theta - landscape.best) / optimiser.uncertainty())[landscape.curvature > 0])


def main() -> None:
    print("| family | pairs | within 1 | within 2 |\n| --- | --- | --- | --- |")
    for family, pairs, replicas in CASES:
        found = np.concatenate([errors(family, pairs, replica) for replica in range(replicas)])
        print(f"| {family} | {pairs:,} | {np.mean(found < 1):.0%} | {np.mean(found < 2):.0%} |", flush=True)


if __name__ == "__main__":
    main()
