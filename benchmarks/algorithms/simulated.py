"""Two questions about one optimiser each, answered in the simulator.

python -m benchmarks.algorithms.simulated rspsa_noise   what each of rspsa's ways of cutting noise adds
python -m benchmarks.algorithms.simulated uncertainty   how well adaptive's uncertainty covers the best values
"""

import argparse
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from benchmarks.tables import print_header, print_row
from thetatune.arrays import Vector
from thetatune.optimisers.adaptive import Adaptive
from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.rspsa import Rspsa
from thetatune.simulation.landscapes import FAMILIES, Landscape
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

AnyOptimiser = TypeVar("AnyOptimiser", bound=Optimiser)

# Each case is a family, the pairs of a tune, and the number of tunes.
NOISE_CASES = (("openings", 30_000, 40), ("untuned", 300, 200))
UNCERTAINTY_CASES = (
    ("untuned", 300, 60),
    ("young", 3000, 12),
    *((family, 30_000, 12) for family in ("young", "sharp", "kinked", "coupled")),
)


class Plain(Rspsa):
    SHARED_OPENINGS, ANTITHETIC, REUSE = False, False, 0.0


class SharedOpenings(Plain):
    SHARED_OPENINGS = True


class Antithetic(Plain):
    ANTITHETIC = True


class Reuse(Plain):
    REUSE = Rspsa.REUSE


VARIANTS = {"shared openings": SharedOpenings, "antithetic Δ": Antithetic, "reuse": Reuse, "all three": Rspsa}


def tunes(
    algorithm: type[AnyOptimiser], family: str, pairs: int, replicas: int, least_lease: int
) -> Iterator[tuple[Landscape, AnyOptimiser, Vector]]:
    """Each replica's landscape, with the optimiser and θ at the end of its tune."""
    for replica in range(replicas):
        rng = np.random.default_rng(replica)
        landscape = FAMILIES[family].draw(rng)
        optimiser = algorithm(landscape.space, Schedule.over(pairs), replica)
        (theta,) = tune(optimiser, landscape, [pairs], SimulatedFleet(lease=max(pairs // 120, least_lease)), rng)
        yield landscape, optimiser, theta


def rspsa_noise() -> None:
    print_header("family", "pairs", "Elo with none", *VARIANTS)
    for family, pairs, replicas in NOISE_CASES:
        plain, *others = (
            np.array([landscape.gain(theta) for landscape, _, theta in tunes(variant, family, pairs, replicas, 8)])
            for variant in (Plain, *VARIANTS.values())
        )
        added = [gains - plain for gains in others]
        cells = [f"{each.mean():+z.1f} ± {each.std(ddof=1) / replicas**0.5:.1f}" for each in added]
        print_row(family, f"{pairs:,}", f"{plain.mean():.1f}", *cells)


def uncertainty() -> None:
    """|θ − best| in uncertainties, for the parameters that matter."""
    print_header("family", "pairs", "within 1", "within 2")
    for family, pairs, replicas in UNCERTAINTY_CASES:
        errors = [
            (np.abs(theta - landscape.best) / optimiser.uncertainty())[landscape.curvature > 0]
            for landscape, optimiser, theta in tunes(Adaptive, family, pairs, replicas, 16)
        ]
        print_row(family, f"{pairs:,}", *(f"{np.mean(np.concatenate(errors) < bound):.0%}" for bound in (1, 2)))


def main() -> None:
    parts = {part.__name__: part for part in (rspsa_noise, uncertainty)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=list(parts))
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
