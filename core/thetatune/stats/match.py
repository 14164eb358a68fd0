"""Counts of game pairs, and the Elo difference that they show."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import add
from statistics import NormalDist

from thetatune.games import FaultReason

EMPTY_COUNT = 1e-3  # stands in for a count of 0, so that the variance is never 0
FEWEST_PAIRS = 20  # for any claim: in a shorter match, two wins can give an interval that excludes zero
PAIR_SCORES = (0.0, 0.25, 0.5, 0.75, 1.0)  # a pair's possible scores, divided by its two games
Z_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Tally:
    """Counts of pairs, from the first side's point of view. Tallies can be added."""

    pentanomial: tuple[int, ...] = (0, 0, 0, 0, 0)  # pairs that scored 0, 0.5, 1, 1.5 and 2
    draws: int = 0  # games
    fault_counts: tuple[int, ...] = (0,) * len(FaultReason)  # games, in the order of FaultReason

    @classmethod
    def of(cls, pairs: Iterable[Sequence[float]], faults: Iterable[FaultReason] = ()) -> "Tally":
        """Count pairs, each given as its two scores."""
        pentanomial, draws = [0] * 5, 0
        for first, second in pairs:
            pentanomial[round(2 * (first + second))] += 1
            draws += (first == 0.5) + (second == 0.5)
        reasons = list(faults)
        return cls(tuple(pentanomial), draws, tuple(reasons.count(reason) for reason in FaultReason))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            tuple(map(add, self.pentanomial, other.pentanomial)),
            self.draws + other.draws,
            tuple(map(add, self.fault_counts, other.fault_counts)),
        )

    @property
    def pairs(self) -> int:
        return sum(self.pentanomial)

    @property
    def wins(self) -> int:
        half_points = sum(score * count for score, count in enumerate(self.pentanomial))
        return (half_points - self.draws) // 2

    @property
    def losses(self) -> int:
        return 2 * self.pairs - self.wins - self.draws

    @property
    def faults(self) -> int:
        return sum(self.fault_counts)

    @property
    def faults_by_reason(self) -> dict[FaultReason, int]:
        return dict(zip(FaultReason, self.fault_counts, strict=True))


@dataclass(frozen=True)
class EloEstimate:
    elo: float
    low: float  # the ends of the 95% interval
    high: float
    los: float  # the likelihood that the first side is the stronger


def elo_of_score(score: float) -> float:
    """The logistic Elo difference, within ±1200 so that a clean sweep stays finite."""
    score = min(max(score, 1e-3), 1 - 1e-3)
    return 400 * math.log10(score / (1 - score))


def estimate_elo(pentanomial: Sequence[int]) -> EloEstimate:
    counts = [count or EMPTY_COUNT for count in pentanomial]
    pairs = sum(counts)
    mean = 0.5 + ((counts[4] - counts[0]) / 2 + (counts[3] - counts[1]) / 4) / pairs  # exactly 0.5 when even
    variance = sum(n * (score - mean) ** 2 for n, score in zip(counts, PAIR_SCORES, strict=True)) / pairs
    error = math.sqrt(variance / pairs)
    low, high = elo_of_score(mean - Z_95 * error), elo_of_score(mean + Z_95 * error)
    return EloEstimate(elo_of_score(mean), low, high, NormalDist().cdf((mean - 0.5) / error))
