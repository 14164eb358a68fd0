"""The tests that the audits of tunes and of matches share.

Each test measures its evidence in nats: minus the logarithm of a bound on the probability that an honest worker's
results look this unusual. `match` is the first side's wins minus its losses in a pair.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from thetatune.arrays import Integers, Vector

FALSE_ALARMS = 0.02  # the share of runs with only honest workers in which any worker may be flagged
MIN_FLEET = 20  # the threshold assumes at least this many workers, since more may join
_TESTS = 7

# The columns of an audit's sums, each a sum over pairs: pairs, faults, level pairs, match² and match. In a tune there
# follows a column of match·Δ for each parameter, where Δ is the pair's perturbation.
PAIRS, FAULTS, LEVEL, SQUARES, MATCH, GRADIENT = range(6)


def result_sums(match: Vector, faults: Integers) -> tuple[int, int, int, int, int]:
    """The columns up to MATCH. `faults` counts each pair's games lost to a fault."""
    results = match.tolist()
    return len(results), sum(faults.tolist()), results.count(0), int(sum(m * m for m in results)), int(sum(results))


def flag_threshold(workers: int, own_pairs: float, account: bool = False) -> float:
    """The evidence needed for a flag. The last term allows for repeated testing (law of the iterated logarithm).

    An account needs more, so that judging accounts adds little to the false alarms.
    """
    chances = max(workers, MIN_FLEET) * _TESTS * (4 if account else 1)
    return math.log(chances / FALSE_ALARMS) + math.log1p(math.log1p(own_pairs))


def mean_evidence(own: float, rest: float, own_variance: float, rest_variance: float) -> float:
    """Evidence that `own` has a mean outside 0 to 2 times that of `rest`."""
    if own * (own - 2 * rest) <= 0:
        return 0.0
    return min((own - times * rest) ** 2 / (own_variance + times**2 * rest_variance) for times in (0, 1, 2)) / 2


@dataclass(frozen=True)
class RateTest:
    """A test that a worker doesn't have far more of something for each pair, such as faults, than the others do."""

    column: int
    most: float  # the column's maximum for one pair
    always_allowed: float  # a share of `most` that is never flagged, whatever the others report
    odds: float  # honest machines differ, by up to this odds ratio
    message: str
    pairs: int = 0  # the test waits for this many pairs, so that a more informative test can flag the worker first


FAULT_TEST = RateTest(
    FAULTS, 2, 0.005, 3, "{:.1%} of its games ended in a fault, against {:.1%} for the other workers."
)
RATE_TESTS = (
    FAULT_TEST,
    RateTest(LEVEL, 1, 0.5, 2.5, "It has too many draws: {:.0%} of its pairs are level, against {:.0%} for others."),
    RateTest(SQUARES, 4, 0.1, 2, "It has too few draws: its pairs are {2:.1f} times as lopsided as the others'.", 64),
)


def rate_reason(
    own: Sequence[float],
    own_pairs: float,
    rest: Sequence[float],
    rest_pairs: float,
    threshold: float,
    tests: Sequence[RateTest] = RATE_TESTS,
) -> str | None:
    """The message of the first rate test that fails. `own` and `rest` are sums, of any weight."""
    for test in tests:
        own_share, rest_share = own[test.column] / own[PAIRS] / test.most, rest[test.column] / rest[PAIRS] / test.most
        if own_pairs >= test.pairs and _rate_evidence(test, own_share, own_pairs, rest_share, rest_pairs) > threshold:
            return test.message.format(own_share, rest_share, own_share / max(rest_share, 0.01))
    return None


def _rate_evidence(test: RateTest, own: float, own_pairs: float, rest: float, rest_pairs: float) -> float:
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
