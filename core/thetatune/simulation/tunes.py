"""One optimiser on one landscape, with results that come back as they would from a fleet."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.optimisers.base import Optimiser
from thetatune.simulation.landscapes import Landscape


@dataclass(frozen=True)
class SimulatedFleet:
    """Workers that hold a lease each. Any of them may report next, so results come late and out of order."""

    workers: int = 1
    lease: int = 50  # pairs


def tune(
    optimiser: Optimiser,
    landscape: Landscape,
    checkpoints: Sequence[int],
    fleet: SimulatedFleet,
    rng: np.random.Generator,
    tell: Callable[[Integers, Vector, bytes], None] | None = None,
) -> Iterator[Vector]:
    """Play a tune, and yield θ at each of the `checkpoints`, which are increasing counts of results.

    `tell` takes the results in place of the optimiser, and must pass them on to it.
    """
    in_flight: list[tuple[Integers, Vector, bytes]] = []
    asked = told = 0
    for checkpoint in checkpoints:
        while told < checkpoint:
            while len(in_flight) < fleet.workers and asked < checkpoints[-1]:
                ks = np.arange(asked, min(asked + fleet.lease, checkpoints[-1]))
                probes = optimiser.ask(ks)
                match = landscape.play(probes.plus, probes.minus, rng, optimiser.openings(ks))
                in_flight.append((ks, match, probes.memo))
                asked += len(ks)
            ks, match, memo = in_flight.pop(rng.integers(len(in_flight)))
            due = checkpoint - told
            (tell or optimiser.tell)(ks[:due], match[:due], memo)
            told += len(ks[:due])
            if len(ks) > due:
                in_flight.append((ks[due:], match[due:], memo))
        yield optimiser.theta.copy()
