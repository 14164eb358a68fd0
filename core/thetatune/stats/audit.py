"""Whether a worker's results in a tune stand out from those that the rest of the fleet reported at the same time.

The true gradient changes during a run, so a worker is compared with the others one stratum at a time, as in a
Mantel–Haenszel test. A stratum is some pairs from the other workers followed by some from this one. An account is
judged in the same way, as if it were one worker.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.stats.audit_evidence import (
    FAULT_TEST,
    GRADIENT,
    MATCH,
    PAIRS,
    RATE_TESTS,
    SQUARES,
    mean_evidence,
    rate_reason,
    result_sums,
)

MAX_SHARE = 0.45  # a worker with a smaller share of the pairs is outvoted by the others, even if they are one worker

# The rows of AuditSums:
#   _FLEET                 all workers together, up to this worker's last report
#   _OPEN_OWN, _OPEN_REST  this worker and the others, in the stratum that is still growing
#   _OWN, _REST            the same, as weighted sums over the closed strata
#   _WEIGHT_SUMS           Σ weight² for _OWN and for _REST, then Σ (weight·match)² for each
_FLEET, _OPEN_OWN, _OPEN_REST, _OWN, _REST, _WEIGHT_SUMS = range(6)


@dataclass(frozen=True)
class AuditSums:
    """Running sums for one worker or account in one run. A run's sums over all its workers use only the first row."""

    sums: Matrix

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(np.zeros((_WEIGHT_SUMS + 1, GRADIENT + size)))

    @classmethod
    def load(cls, data: bytes, size: int) -> Self:
        loaded = cls.empty(size)
        stored = np.frombuffer(data, "<f8")
        loaded.sums.reshape(-1)[: len(stored)] = stored
        return loaded

    def dump(self) -> bytes:
        """The rows in order as little-endian doubles, without trailing zeros. Databases store this layout."""
        width = self.sums.shape[1]
        used = _WEIGHT_SUMS * width + GRADIENT if self.sums[_OPEN_OWN, PAIRS] else width
        return self.sums.reshape(-1)[:used].astype("<f8", copy=False).tobytes()

    @property
    def totals(self) -> Vector:
        """Of a run's sums: each column's total over all workers."""
        totals: Vector = self.sums[_FLEET]
        return totals

    def gradient_sum(self) -> tuple[Vector, float]:
        """All workers' Σ match·Δ for each parameter, and its standard deviation if no parameter mattered."""
        return self.sums[_FLEET, GRADIENT:], math.sqrt(self.sums[_FLEET, SQUARES])


def report_totals(delta: Matrix, match: Vector, faults: Integers) -> Vector:
    """One report's sum in each column."""
    report = np.empty(GRADIENT + delta.shape[1])
    report[:GRADIENT], report[GRADIENT:] = result_sums(match, faults), match @ delta
    return report


def add_report(worker: AuditSums, fleet: AuditSums, delta: Matrix, match: Vector, faults: Integers) -> None:
    """Add one report to the worker's sums and the fleet's. `faults` counts each pair's games lost to a fault."""
    if len(match):
        add_totals([worker], fleet, report_totals(delta, match, faults))


def add_totals(senders: Sequence[AuditSums], fleet: AuditSums, report: Vector, stale: bool = False) -> None:
    """Add a report to the fleet's sums, and to those of its worker and its account.

    A stale lease was drawn long ago, when the gradient was unlike any that the others have seen since, so its gradient
    is not compared. Any first lease may be stale.
    """
    total = fleet.totals
    for sums in (sender.sums for sender in senders):
        if total[PAIRS] > sums[_FLEET, PAIRS]:
            if sums[_OPEN_REST, PAIRS]:
                sums[_OWN:_WEIGHT_SUMS], sums[_WEIGHT_SUMS, :4] = _weighted_sums(sums)
            sums[_OPEN_OWN] = 0
            sums[_OPEN_REST] = total - sums[_FLEET]
        compared = GRADIENT if stale or not sums[_FLEET, PAIRS] else None
        sums[_OPEN_OWN, :compared] += report[:compared]
        sums[_FLEET] = total + report
    total += report


def _weighted_sums(sums: Matrix) -> tuple[Matrix, tuple[float, float, float, float]]:
    """The rows _OWN, _REST and _WEIGHT_SUMS with the open stratum added.

    A stratum's weight is the precision of its difference between this worker and the others.
    """
    _, own, rest, _, _, weight_sums = sums[:, :MATCH].tolist()
    own_weight = rest[PAIRS] / (own[PAIRS] + rest[PAIRS])  # of each pair
    rest_weight = 1 - own_weight
    weights = np.array(((own_weight, 0.0, 1.0, 0.0), (0.0, rest_weight, 0.0, 1.0)))
    return weights.dot(sums[_OPEN_OWN:_WEIGHT_SUMS]), (
        weight_sums[0] + own_weight**2 * own[PAIRS],
        weight_sums[1] + rest_weight**2 * rest[PAIRS],
        weight_sums[2] + own_weight**2 * own[SQUARES],
        weight_sums[3] + rest_weight**2 * rest[SQUARES],
    )


@dataclass(frozen=True)
class Comparison:
    """A worker's sums and the others', weighted so that both have the same sum of pairs."""

    own: Vector
    rest: Vector
    own_pairs: float  # effective sample sizes
    rest_pairs: float
    own_variance: float  # of the sum of match, or of match·Δ, under pure noise
    rest_variance: float
    outnumbered: bool  # its mean share of a stratum is below MAX_SHARE

    @classmethod
    def of(cls, worker: AuditSums) -> Self | None:
        """None while there is nobody to compare it with."""
        if not worker.sums[_OPEN_REST, PAIRS]:
            return None
        (own, rest), (own_squared_weights, rest_squared_weights, *variances) = _weighted_sums(worker.sums)
        weight = float(own[PAIRS])
        sizes = weight**2 / own_squared_weights, weight**2 / rest_squared_weights
        return cls(own, rest, *sizes, variances[0], variances[1], rest_squared_weights < MAX_SHARE * weight)

    def against(self, totals: Vector) -> Self:
        """The comparison with these workers' plain totals, in place of the strata."""
        pairs = float(totals[PAIRS])
        weight = float(self.own[PAIRS]) / pairs
        return replace(self, rest=totals * weight, rest_pairs=pairs, rest_variance=float(totals[SQUARES]) * weight**2)

    def reason(self, fleet: Vector, threshold: float, names: Sequence[str], only_plain: bool = False) -> str | None:
        """`fleet` has the totals of both sides. With `only_plain`, only what the others' lies can't cause is tested."""
        own, rest = self.own[:GRADIENT].tolist(), self.rest[:GRADIENT].tolist()
        if self.own_variance:
            if mean_evidence(own[MATCH], rest[MATCH], self.own_variance, self.rest_variance) > threshold:
                side, score = "θ+" if own[MATCH] > 0 else "θ−", 0.5 + abs(own[MATCH]) / own[PAIRS] / 4
                return f"Its results favour one side: {side} scored {score:.0%}, where honest games give 50%."
            gradients = _GradientComparison(
                self.own[GRADIENT:], self.rest[GRADIENT:], self.own_variance, self.rest_variance
            )
            if not only_plain and (reason := gradients.reason(fleet[GRADIENT:], threshold, names)):
                return reason
        tests = [FAULT_TEST] if only_plain and not is_uniform(self.own) else RATE_TESTS
        return rate_reason(own, self.own_pairs, rest, self.rest_pairs, threshold, tests)


def is_uniform(sums: Vector) -> bool:
    """Whether nearly all these pairs were level, or nearly all were won 2–0 by one side or the other."""
    return not 0.05 * sums[PAIRS] <= sums[SQUARES] <= 3.8 * sums[PAIRS]


@dataclass(slots=True)
class _GradientComparison:
    """Σ match·Δ for a worker and for the others, equally weighted, with each entry's variance under pure noise.

    An honest worker's sum is 0 to 2 times the others': the gradient may have faded, or be steeper on its machine.
    """

    own: Vector
    rest: Vector
    own_variance: float
    rest_variance: float

    def reason(self, fleet: Vector, threshold: float, names: Sequence[str]) -> str | None:
        gap = self.own - self.rest
        variance = self.own_variance + self.rest_variance
        chi_squared = float(gap.dot(gap)) / variance
        if chi_squared < 2 * threshold:  # no test below can find more than half of it
            return None
        if self._inversion_evidence(fleet) > threshold:
            return "Its results look inverted: they favour the side that loses on the other workers."
        strongest = int(np.argmax(np.abs(gap) - np.abs(self.rest)))
        own, rest = float(self.own[strongest]), float(self.rest[strongest])
        if mean_evidence(own, rest, self.own_variance, self.rest_variance) > threshold + math.log(2 * len(gap)):
            direction = "up" if own > 0 else "down"
            return f'Unlike the others, it follows the probes of "{names[strongest]}" to push it {direction}.'
        # Birgé's bound on a χ² whose non-centrality is the size of the rest's real gradient.
        real = max(float(self.rest @ self.rest) - len(gap) * self.rest_variance, 0) / variance
        if chi_squared > len(gap) + real + 2 * math.sqrt((len(gap) + 2 * real) * threshold) + 2 * threshold:
            return f'Its results follow the probes of several parameters, most of all "{names[strongest]}".'
        return None

    def _inversion_evidence(self, fleet: Vector) -> float:
        """Evidence that the worker's gradient opposes the fleet's.

        The fleet's sum is a fair direction to test along, because it is independent of the differences between workers.
        """
        along = float(self.own @ fleet)
        if along >= 0:
            return 0.0
        length, rest = math.sqrt(fleet @ fleet), float(self.rest @ fleet)
        return mean_evidence(along / length, rest / length, self.own_variance, self.rest_variance)
