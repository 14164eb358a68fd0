"""Algorithms side by side, over many landscapes of each family."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from thetatune.gains import Schedule
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Space
from thetatune.simulation.landscapes import Family
from thetatune.simulation.tunes import Fleet, tune

_POINTS = 20  # on each curve


@dataclass(frozen=True)
class AlgorithmSetting:
    label: str
    algorithm: str
    pairs: int
    c_end_factor: float = 1.0
    r_end_factor: float = 1.0

    @property
    def stops(self) -> list[int]:
        return sorted({math.ceil(self.pairs * point / _POINTS) for point in range(_POINTS + 1)})


@dataclass(frozen=True)
class Outcome:
    elo_at_stake: float
    gains: list[float]  # at each of the contender's stops


@dataclass(frozen=True)
class Trial:
    """One tune. Every contender meets the same landscape in the same replica."""

    family: Family
    contender: AlgorithmSetting
    fleet: Fleet
    seed: int
    replica: int

    def run(self) -> Outcome:
        contender, rng = self.contender, np.random.default_rng([self.seed, self.replica])
        landscape = self.family.draw(rng)
        parameters = [
            replace(p, c_end=p.c_end * contender.c_end_factor, r_end=p.r_end * contender.r_end_factor)
            for p in landscape.space.parameters
        ]
        schedule, seed = Schedule.over(contender.pairs), int(rng.integers(2**63))
        optimiser = OPTIMISERS[contender.algorithm](Space(parameters), schedule, seed)
        thetas = tune(optimiser, landscape, contender.stops, self.fleet, rng)
        return Outcome(landscape.gain(landscape.best), [landscape.gain(theta) for theta in thetas])


@dataclass(frozen=True)
class Curve:
    """A contender's mean over the replicas."""

    label: str
    algorithm: str
    elo: float  # at the end
    error: float | None  # the standard error of what it leaves of the Elo at stake; one replica has none
    pairs: list[int]
    gains: list[float]


@dataclass(frozen=True)
class Comparison:
    family: str
    parameters: int
    elo_at_stake: float
    curves: list[Curve]


# Runs trials and yields their outcomes in order, in this process or in others.
Runner: TypeAlias = Callable[[list[Trial]], Iterator[Outcome]]


def compare(
    families: dict[str, Family],
    contenders: Sequence[AlgorithmSetting],
    replicas: int,
    fleet: Fleet,
    seed: int,
    runner: Runner,
) -> Iterator[Comparison]:
    for name, family in families.items():
        trials = [Trial(family, each, fleet, seed, replica) for each in contenders for replica in range(replicas)]
        outcomes = list(runner(trials))
        curves = [_curve(each, outcomes[i * replicas : (i + 1) * replicas]) for i, each in enumerate(contenders)]
        yield Comparison(name, family.size, float(np.mean([each.elo_at_stake for each in outcomes])), curves)


def _curve(contender: AlgorithmSetting, outcomes: Sequence[Outcome]) -> Curve:
    means = np.mean([each.gains for each in outcomes], axis=0).tolist()
    left = [each.elo_at_stake - each.gains[-1] for each in outcomes]
    error = float(np.std(left, ddof=1)) / math.sqrt(len(left)) if len(left) > 1 else None
    return Curve(contender.label, contender.algorithm, means[-1], error, contender.stops, means)
