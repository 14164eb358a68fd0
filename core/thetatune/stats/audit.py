"""Whether a worker's results stand out from those that the rest of the fleet reported at the same time.

The true gradient changes during a run, so a worker is compared with the others one stratum at a time, as in a
Mantel–Haenszel test. A stratum is some pairs from the other workers followed by some from this one.

Each test measures its evidence in nats: minus the logarithm of a bound on the probability that an honest worker's
results look this unusual. `match` is θ+'s wins minus its losses in a pair, and Δ is the pair's perturbation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector

FALSE_ALARMS = 0.02  # the share of runs with only honest workers in which any worker may be flagged
MIN_FLEET = 20  # the threshold assumes at least this many workers, since more may join
MAX_SHARE = 0.45  # above this share of the pairs, the other workers are too few to check a worker's gradient
FIRST_MATCH_AUDIT = 64  # in pairs
_TESTS = 7

# The columns of AuditSums, each a sum over pairs: pairs, faults, level pairs, match² and match. From _GRADIENT on there
# is a column of match·Δ for each parameter.
_PAIRS, _FAULTS, _LEVEL, _SQUARES, _MATCH, _GRADIENT = range(6)
# The rows of AuditSums:
#   _FLEET                 all workers together, up to this worker's last report
#   _OPEN_OWN, _OPEN_REST  this worker and the others, in the stratum that is still growing
#   _OWN, _REST            the same, as weighted sums over the closed strata
#   _WEIGHT_SUMS           Σ weight² for _OWN and for _REST, then Σ (weight·match)² for each
_FLEET, _OPEN_OWN, _OPEN_REST, _OWN, _REST, _WEIGHT_SUMS = range(6)


@dataclass(frozen=True)
class AuditSums:
    """Running sums for one worker in one run. A run's sums over all its workers use only the first row."""

    sums: Matrix

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(np.zeros((_WEIGHT_SUMS + 1, _GRADIENT + size)))

    @classmethod
    def load(cls, data: bytes, size: int) -> Self:
        loaded = cls.empty(size)
        stored = np.frombuffer(data, "<f8")
        loaded.sums.reshape(-1)[: len(stored)] = stored
        return loaded

    def dump(self) -> bytes:
        """The rows in order as little-endian doubles, without trailing zeros. Databases store this layout."""
        width = self.sums.shape[1]
        used = _WEIGHT_SUMS * width + _GRADIENT if self.sums[_OPEN_OWN, _PAIRS] else width
        return self.sums.reshape(-1)[:used].astype("<f8", copy=False).tobytes()

    def gradient_sum(self) -> tuple[Vector, float]:
        """All workers' Σ match·Δ for each parameter, and its standard deviation if no parameter mattered."""
        return self.sums[_FLEET, _GRADIENT:], math.sqrt(self.sums[_FLEET, _SQUARES])


def add_report(worker: AuditSums, fleet: AuditSums, delta: Matrix, match: Vector, faults: Integers) -> None:
    """Add one report to the worker's sums and the fleet's. `faults` counts each pair's games lost to a fault."""
    results = match.tolist()
    if not results:
        return
    sums, total = worker.sums, fleet.sums[_FLEET]
    if total[_PAIRS] > sums[_FLEET, _PAIRS]:
        if sums[_OPEN_REST, _PAIRS]:
            sums[_OWN:_WEIGHT_SUMS], sums[_WEIGHT_SUMS, :4] = _weighted_sums(sums)
        sums[_OPEN_OWN] = 0
        sums[_OPEN_REST] = total - sums[_FLEET]
    report = np.empty(len(total))
    report[:_GRADIENT] = len(results), sum(faults.tolist()), results.count(0), sum(m * m for m in results), sum(results)
    report[_GRADIENT:] = match @ delta
    total += report
    if not sums[_FLEET, _PAIRS]:
        # A first lease may date from the run's start, when the gradient was unlike any that the others have seen since.
        report[_GRADIENT:] = 0
    sums[_OPEN_OWN] += report
    sums[_FLEET] = total


def _weighted_sums(sums: Matrix) -> tuple[Matrix, tuple[float, float, float, float]]:
    """The rows _OWN, _REST and _WEIGHT_SUMS with the open stratum added.

    A stratum's weight is the precision of its difference between this worker and the others.
    """
    _, own, rest, _, _, weight_sums = sums[:, :_MATCH].tolist()
    own_weight = rest[_PAIRS] / (own[_PAIRS] + rest[_PAIRS])  # of each pair
    rest_weight = 1 - own_weight
    weights = np.array(((own_weight, 0.0, 1.0, 0.0), (0.0, rest_weight, 0.0, 1.0)))
    return weights.dot(sums[_OPEN_OWN:_WEIGHT_SUMS]), (
        weight_sums[0] + own_weight**2 * own[_PAIRS],
        weight_sums[1] + rest_weight**2 * rest[_PAIRS],
        weight_sums[2] + own_weight**2 * own[_SQUARES],
        weight_sums[3] + rest_weight**2 * rest[_SQUARES],
    )


@dataclass(frozen=True)
class _RateTest:
    """A test that a worker doesn't have far more of something for each pair, such as faults, than the others do."""

    column: int
    most: float  # the column's maximum for one pair
    always_allowed: float  # a share of `most` that is never flagged, whatever the others report
    odds: float  # honest machines differ, by up to this odds ratio
    message: str
    pairs: int = 0  # the test waits for this many pairs, so that a more informative test can flag the worker first


_RATE_TESTS = (
    _RateTest(_FAULTS, 2, 0.005, 3, "{:.1%} of its games ended in a fault, against {:.1%} for the other workers."),
    _RateTest(_LEVEL, 1, 0.5, 2.5, "It has too many draws: {:.0%} of its pairs are level, against {:.0%} for others."),
    _RateTest(_SQUARES, 4, 0.1, 2, "It has too few draws: its pairs are {2:.1f} times as lopsided as the others'.", 64),
)


def flag_reason(worker: AuditSums, fleet: AuditSums, workers: int, names: Sequence[str]) -> str | None:
    """The reason to flag this worker, or None. Calling it after every report keeps within FALSE_ALARMS."""
    if not worker.sums[_OPEN_REST, _PAIRS]:
        return None
    rows, (own_squared_weights, rest_squared_weights, own_variance, rest_variance) = _weighted_sums(worker.sums)
    own, rest = rows[:, :_GRADIENT].tolist()
    weight = own[_PAIRS]
    own_pairs, rest_pairs = weight**2 / own_squared_weights, weight**2 / rest_squared_weights  # effective sample sizes
    threshold = _threshold(workers, own_pairs)
    if own_variance:
        if _mean_evidence(own[_MATCH], rest[_MATCH], own_variance, rest_variance) > threshold:
            side, score = "θ+" if own[_MATCH] > 0 else "θ−", 0.5 + abs(own[_MATCH]) / weight / 4
            return f"Its results favour one side: {side} scored {score:.0%}, where honest games give 50%."
        if rest_squared_weights < MAX_SHARE * weight:  # their ratio is the worker's mean share of a stratum
            gradients = _GradientComparison(rows[0, _GRADIENT:], rows[1, _GRADIENT:], own_variance, rest_variance)
            if reason := gradients.reason(fleet.sums[_FLEET, _GRADIENT:], threshold, names):
                return reason
    return _rate_reason(
        [total / weight for total in own], own_pairs, [total / weight for total in rest], rest_pairs, threshold
    )


def match_audit_is_due(pairs_before: int, pairs: int) -> bool:
    """Whether to audit a match: each time its pairs have doubled. The caller also audits it at its end."""
    return pairs >= FIRST_MATCH_AUDIT and pairs.bit_length() > pairs_before.bit_length()


def match_outliers(workers: Integers, match: Vector, faults: Integers, since: int, ended: bool) -> dict[int, str]:
    """The workers to flag in a match between two fixed sides, each with its reason.

    The arrays hold each pair's worker and result, in the order of reporting.

    A worker that already stood out within the first `since` pairs is left out, since someone may have cleared its flag.
    """
    ids, players = np.unique(workers, return_inverse=True)
    columns = (np.ones(len(match)), faults, match == 0, match**2, match)
    checkpoints = [1 << power for power in range(FIRST_MATCH_AUDIT.bit_length() - 1, len(match).bit_length())]
    trusted, found = np.ones(len(ids), dtype=np.bool_), {}
    for end in [*checkpoints, len(match)] if ended else checkpoints:
        sums = np.array([np.bincount(players[:end], column[:end], len(ids)) for column in columns]).T
        total, playing = sums[trusted].sum(axis=0), int(np.count_nonzero(sums[:, _PAIRS]))
        # The worker furthest from the mean is tested first, so that the others are tested without its results.
        distance = (sums[:, _MATCH] - sums[:, _PAIRS] * total[_MATCH] / total[_PAIRS]) ** 2 / (sums[:, _PAIRS] + 1)
        for player in np.argsort(-distance, kind="stable").tolist():
            own = sums[player]
            judged = trusted[player] and 0 < own[_PAIRS] < MAX_SHARE * total[_PAIRS]
            if judged and (reason := _match_reason(own, total - own, playing)):
                trusted[player], total = False, total - own
                if end > since:
                    found[int(ids[player])] = reason
    return found


def _match_reason(own: Vector, rest: Vector, workers: int) -> str | None:
    own_pairs, rest_pairs = float(own[_PAIRS]), float(rest[_PAIRS])
    ours, theirs, threshold = (own / own_pairs).tolist(), (rest / rest_pairs).tolist(), _threshold(workers, own_pairs)
    variances = (ours[_SQUARES] / own_pairs, theirs[_SQUARES] / rest_pairs)
    if _mean_evidence(ours[_MATCH], theirs[_MATCH], *variances) > threshold:
        scores = (0.5 + ours[_MATCH] / 4, 0.5 + theirs[_MATCH] / 4)
        return "In a verification the tuned values scored {:.0%} on it, against {:.0%} on the others.".format(*scores)
    return _rate_reason(ours, own_pairs, theirs, rest_pairs, threshold)


def _threshold(workers: int, own_pairs: float) -> float:
    """The evidence needed for a flag. The last term allows for repeated testing (law of the iterated logarithm)."""
    return math.log(max(workers, MIN_FLEET) * _TESTS / FALSE_ALARMS) + math.log1p(math.log1p(own_pairs))


def _rate_reason(
    own: list[float], own_pairs: float, rest: list[float], rest_pairs: float, threshold: float
) -> str | None:
    """The message of the first rate test that fails. `own` and `rest` hold each column's mean for a pair."""
    for test in _RATE_TESTS:
        own_share, rest_share = own[test.column] / test.most, rest[test.column] / test.most
        if own_pairs >= test.pairs and _rate_evidence(test, own_share, own_pairs, rest_share, rest_pairs) > threshold:
            return test.message.format(own_share, rest_share, own_share / max(rest_share, 0.01))
    return None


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
        if _mean_evidence(own, rest, self.own_variance, self.rest_variance) > threshold + math.log(2 * len(gap)):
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
        return _mean_evidence(along / length, rest / length, self.own_variance, self.rest_variance)


def _mean_evidence(own: float, rest: float, own_variance: float, rest_variance: float) -> float:
    """Evidence that `own` has a mean outside 0 to 2 times that of `rest`."""
    if own * (own - 2 * rest) <= 0:
        return 0.0
    return min((own - times * rest) ** 2 / (own_variance + times**2 * rest_variance) for times in (0, 1, 2)) / 2


def _rate_evidence(test: _RateTest, own: float, own_pairs: float, rest: float, rest_pairs: float) -> float:
    """The log-likelihood ratio of the observed shares against the likeliest two that honest workers could have."""
    odds = test.odds
    if own <= _with_odds(max(rest, test.always_allowed), odds):
        return 0.0
    # The likeliest share for the others preserves the observed total, which gives a quadratic equation.
    total = own * own_pairs + rest * rest_pairs
    square, linear = rest_pairs * (odds - 1), own_pairs * odds + rest_pairs - total * (odds - 1)
    share = (math.sqrt(linear**2 + 4 * square * total) - linear) / (2 * square)
    against_rest = own_pairs * _kl_divergence(own, _with_odds(share, odds)) + rest_pairs * _kl_divergence(rest, share)
    return min(against_rest, own_pairs * _kl_divergence(own, _with_odds(test.always_allowed, odds)))


def _with_odds(share: float, ratio: float) -> float:
    return share * ratio / (1 + share * (ratio - 1))


def _kl_divergence(seen: float, expected: float) -> float:
    """The divergence of two Bernoulli distributions. By Hoeffding, it bounds the tails of any variable in [0, 1]."""
    return sum(p * math.log(p / max(q, 1e-12)) for p, q in ((seen, expected), (1 - seen, 1 - expected)) if p > 0)
