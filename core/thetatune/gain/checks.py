"""Check games, in which a tune's present values play its start: when they are played, and what they measure."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector
from thetatune.optimisers import cubics
from thetatune.optimisers.cubics import Terms
from thetatune.stats.match import Z_95, elo_of_score

DEFAULT_CHECK_SHARE = 0.1  # of `tune`, `demo`, the form and a new project's file
FEWEST_CHECKS = 25  # pairs, for an interval


def check_pairs(tune_pairs: int, share: float) -> int:
    return max(1, round(tune_pairs * share / (1 - share)))


def checks_due(checks: int, progress: float) -> int:
    """How many are played by this share of the tune. Late values are the ones that are kept, so most come late."""
    return math.ceil(checks * min(progress, 1.0) ** 2)


def pairs_for_checks(due: int, checks: int, tune_pairs: int) -> int:
    """The tune's pairs by which this many of its checks are due."""
    return math.ceil(tune_pairs * math.sqrt(due / checks))


@dataclass
class CheckSums:
    """Sums over check pairs. Each is weighted by the results that its values rested on, so early ones fade."""

    terms: Terms  # what the cubics about the start are multiplied by, in the loss of the values that were played
    pairs: float = 0.0
    weight: float = 0.0
    squared_weights: float = 0.0
    lead: float = 0.0  # of `match`
    squares: float = 0.0

    def add(self, position: Vector, weight: float, match: Vector) -> None:
        self.terms = self.terms + weight * len(match) * cubics.differences(position, np.zeros_like(position))
        self.pairs += len(match)
        self.weight += weight * len(match)
        self.squared_weights += weight**2 * len(match)
        self.lead += weight * float(match.sum())
        self.squares += weight * float(match @ match)

    def measured(self, most_distinct: float) -> tuple[float, float, float]:
        """The Elo of the values that were played, and the ends of its 95% interval.

        A pair won and a pair lost are added, after Agresti and Coull, so that a few equal results don't look certain.
        """
        pairs = min(self.weight**2 / self.squared_weights, most_distinct)
        mean = pairs * self.lead / self.weight / (pairs + 2)
        variance = (pairs * self.squares / self.weight + 2 * 2**2) / (pairs + 2) - mean**2
        margin = Z_95 * math.sqrt(variance / (pairs + 2))
        elo, low, high = (elo_of_score(0.5 + lead / 4) for lead in (mean, mean - margin, mean + margin))
        return elo, low, high

    def dump(self) -> Vector:
        return np.concatenate(list(vars(self).values()), axis=None)

    @classmethod
    def load(cls, numbers: Vector, size: int) -> "CheckSums":
        return cls(numbers[: 3 * size].reshape(3, size), *numbers[3 * size :].tolist())
