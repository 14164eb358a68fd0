"""What each of rspsa's ways of cutting noise adds, in the simulator. Prints a Markdown table."""

import numpy as np

from thetatune.arrays import Vector
from thetatune.optimisers.rspsa import Rspsa
from thetatune.simulation.landscapes import FAMILIES
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

CASES = (("openings", 30_000, 40), ("untuned", 300, 200))  # family, pairs, replicas


class Plain(Rspsa):
    SHARED_OPENINGS, ANTITHETIC, REUSE = False, False, 0.0


class SharedOpenings(Plain):
    SHARED_OPENINGS = True


class Antithetic(Plain):
    ANTITHETIC = True


class Reuse(Plain):
    REUSE = Rspsa.REUSE


VARIANTS = {"shared openings": SharedOpenings, "antithetic Δ": Antithetic, "reuse": Reuse, "all three": Rspsa}


def gains(variant: type[Rspsa], family: str, pairs: int, replicas: int) -> Vector:
    found = []
    for replica in range(replicas):
        rng = np.random.default_rng(replica)
        landscape = FAMILIES[family].draw(rng)
        optimiser = variant(landscape.space, Schedule.over(pairs), replica)
        (theta,) = tune(optimiser, landscape, [pairs], SimulatedFleet(lease=max(pairs // 120, 8)), rng)
        found.append(landscape.gain(theta))
    return np.array(found)


def main() -> None:
    print("| family | pairs | Elo with none |", " | ".join(VARIANTS), "|")
    print("| --- " * (3 + len(VARIANTS)) + "|")
    for family, pairs, replicas in CASES:
        plain = gains(Plain, family, pairs, replicas)
        added = [gains(variant, family, pairs, replicas) - plain for variant in VARIANTS.values()]
        cells = [f"{each.mean():+z.1f} ± {each.std(ddof=1) / replicas**0.5:.1f}" for each in added]
        print(f"| {family} | {pairs:,} | {plain.mean():.1f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
