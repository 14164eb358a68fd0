"""One optimiser on one landscape, with results that come back as they would from a fleet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.optimisers.base import Optimiser
from thetatune.simulation.landscapes import Landscape


@dataclass(frozen=True)
class Fleet:
    """Workers that hold a lease each. Any of them may report next, so results come late and out of order."""

    workers: int = 1
    lease: int = 50  # pairs


def tune(
    optimiser: Optimiser, landscape: Landscape, stops: Sequence[int], fleet: Fleet, rng: np.random.Generator
) -> Iterator[Vector]:
    """Play up to the last of `stops`, which are rising counts of results, and yield θ at each."""
    out: list[tuple[Integers, Vector, bytes]] = []
    asked = told = 0
    for stop in stops:
        while told < stop:
            while len(out) < fleet.workers and asked < stops[-1]:
                ks = np.arange(asked, min(asked + fleet.lease, stops[-1]))
                probes = optimiser.ask(ks)
                match = landscape.play(probes.plus, probes.minus, rng, optimiser.openings(ks))
                out.append((ks, match, probes.memo))
                asked += len(ks)
            ks, match, memo = out.pop(rng.integers(len(out)))
            due = stop - told
            optimiser.tell(ks[:due], match[:due], memo)
            told += len(ks[:due])
            if len(ks) > due:
                out.append((ks[due:], match[due:], memo))
        yield optimiser.theta.copy()
