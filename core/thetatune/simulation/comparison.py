"""Algorithms side by side, over many landscapes of each family."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Space
from thetatune.simulation.landscapes import Family
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

_POINTS = 20  # on each curve


@dataclass(frozen=True)
class AlgorithmSetting:
    """An algorithm with its budget and gains, as one entry in a comparison."""

    label: str
    algorithm: str
    pairs: int
    c_end_factor: float = 1.0
    r_end_factor: float = 1.0

    @property
    def checkpoints(self) -> list[int]:
        return sorted({math.ceil(self.pairs * point / _POINTS) for point in range(_POINTS + 1)})


@dataclass(frozen=True)
class TrialResult:
    elo_at_stake: float
    gains: list[float]  # in Elo, at each of the setting's checkpoints


@dataclass(frozen=True)
class Trial:
    """One simulated tune. For a given replica, every setting gets the same landscape."""

    family: Family
    setting: AlgorithmSetting
    fleet: SimulatedFleet
    seed: int
    replica: int

    def run(self) -> TrialResult:
        setting, rng = self.setting, np.random.default_rng([self.seed, self.replica])
        landscape = self.family.draw(rng)
        parameters = [
            replace(p, c_end=p.c_end * setting.c_end_factor, r_end=p.r_end * setting.r_end_factor)
            for p in landscape.space.parameters
        ]
        schedule, seed = Schedule.over(setting.pairs), int(rng.integers(2**63))
        optimiser = OPTIMISERS[setting.algorithm](Space(parameters), schedule, seed)
        thetas = tune(optimiser, landscape, setting.checkpoints, self.fleet, rng)
        return TrialResult(landscape.gain(landscape.best), [landscape.gain(theta) for theta in thetas])


@dataclass(frozen=True)
class Curve:
    """One setting's gains in Elo, averaged over the replicas."""

    label: str
    algorithm: str
    elo: float  # at the end
    error: float | None  # the standard error of the Elo at stake that was not gained; None for a single replica
    pairs: list[int]
    gains: list[float]


@dataclass(frozen=True)
class Comparison:
    family: str
    parameters: int
    elo_at_stake: float
    curves: list[Curve]


# Runs trials and yields their outcomes in order, in this process or in others.
Runner: TypeAlias = Callable[[list[Trial]], Iterator[TrialResult]]


def compare(
    families: dict[str, Family],
    settings: Sequence[AlgorithmSetting],
    replicas: int,
    fleet: SimulatedFleet,
    seed: int,
    runner: Runner,
) -> Iterator[Comparison]:
    for name, family in families.items():
        trials = [Trial(family, each, fleet, seed, replica) for each in settings for replica in range(replicas)]
        outcomes = list(runner(trials))
        curves = [_curve(each, outcomes[i * replicas : (i + 1) * replicas]) for i, each in enumerate(settings)]
        yield Comparison(name, family.size, float(np.mean([each.elo_at_stake for each in outcomes])), curves)


def _curve(setting: AlgorithmSetting, outcomes: Sequence[TrialResult]) -> Curve:
    means = np.mean([each.gains for each in outcomes], axis=0).tolist()
    left = [each.elo_at_stake - each.gains[-1] for each in outcomes]
    error = float(np.std(left, ddof=1)) / math.sqrt(len(left)) if len(left) > 1 else None
    return Curve(setting.label, setting.algorithm, means[-1], error, setting.checkpoints, means)
