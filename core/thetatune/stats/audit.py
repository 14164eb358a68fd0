"""Whether a worker's results stand out from those that the rest of the fleet reported at the same time.

The real gradient changes as a run goes on, so a worker is compared stretch by stretch, as in a Mantel–Haenszel test.
A stretch is some pairs from the others followed by some of its own. Each test gives its evidence in nats: minus the
logarithm of a bound on the chance that an honest worker looks as odd.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector

FALSE_ALARMS = 0.02  # the share of honest runs in which anyone may be flagged
MIN_FLEET = 20  # allow for at least so many workers, since more may join
MAX_SHARE = 0.45  # who plays more than this can't be outvoted on what the gradient is
FIRST_LOOK = 64  # pairs of a match
_TESTS = 7

# A Conduct's columns are sums over pairs. _PULL and on are match·Δ, one for each parameter.
_PAIRS, _FAULTS, _LEVEL, _SQUARES, _MATCH, _PULL = range(6)
# Its rows. _FLEET: the whole fleet up to this worker's last report. _OPEN_*: the stretch that is still growing.
# _OWN and _REST: weighted sums over the closed stretches. _SPREAD: Σ weight² and Σ (weight·match)² for those two.
_FLEET, _OPEN_OWN, _OPEN_REST, _OWN, _REST, _SPREAD = range(6)


@dataclass(frozen=True)
class AuditSums:
    """Running sums for one worker in one run, or for the run's whole fleet, which uses the first row alone."""

    sums: Matrix

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(np.zeros((_SPREAD + 1, _PULL + size)))

    @classmethod
    def load(cls, data: bytes, size: int) -> Self:
        conduct = cls.empty(size)
        stored = np.frombuffer(data, "<f8")
        conduct.sums.reshape(-1)[: len(stored)] = stored
        return conduct

    def dump(self) -> bytes:
        """The rows in order as little-endian doubles, without the zeros that end them. Databases hold this layout."""
        width = self.sums.shape[1]
        used = _SPREAD * width + _PULL if self.sums[_OPEN_OWN, _PAIRS] else width
        return self.sums.reshape(-1)[:used].astype("<f8", copy=False).tobytes()

    def pull(self) -> tuple[Vector, float]:
        """The fleet's Σ match·Δ for each parameter, and the standard deviation that chance gives it."""
        return self.sums[_FLEET, _PULL:], math.sqrt(self.sums[_FLEET, _SQUARES])


def observe(worker: AuditSums, fleet: AuditSums, delta: Matrix, match: Vector, faults: Integers) -> None:
    """Add one report to both. `faults` counts each pair's games that were lost to a fault."""
    results = match.tolist()
    if not results:
        return
    sums, total = worker.sums, fleet.sums[_FLEET]
    if total[_PAIRS] > sums[_FLEET, _PAIRS]:
        if sums[_OPEN_REST, _PAIRS]:
            sums[_OWN:_SPREAD], sums[_SPREAD, :4] = _weighed(sums)
        sums[_OPEN_OWN] = 0
        sums[_OPEN_REST] = total - sums[_FLEET]
    report = np.empty(len(total))
    report[:_PULL] = len(results), sum(faults.tolist()), results.count(0), sum(m * m for m in results), sum(results)
    report[_PULL:] = match @ delta
    total += report
    if not sums[_FLEET, _PAIRS]:
        report[_PULL:] = 0  # a first lease may date from the run's start, whose gradient nobody has seen since
    sums[_OPEN_OWN] += report
    sums[_FLEET] = total


def _weighed(sums: Matrix) -> tuple[Matrix, tuple[float, float, float, float]]:
    """_OWN, _REST and _SPREAD with the open stretch added. It weighs as much as the precision of its contrast."""
    _, own, rest, _, _, spread = sums[:, :_MATCH].tolist()
    own_weight = rest[_PAIRS] / (own[_PAIRS] + rest[_PAIRS])  # of each pair
    rest_weight = 1 - own_weight
    weights = np.array(((own_weight, 0.0, 1.0, 0.0), (0.0, rest_weight, 0.0, 1.0)))
    return weights.dot(sums[_OPEN_OWN:_SPREAD]), (
        spread[0] + own_weight**2 * own[_PAIRS],
        spread[1] + rest_weight**2 * rest[_PAIRS],
        spread[2] + own_weight**2 * own[_SQUARES],
        spread[3] + rest_weight**2 * rest[_SQUARES],
    )


@dataclass(frozen=True)
class _Excess:
    """A figure of a pair that an honest worker doesn't have much more of than the rest."""

    column: int
    most: float  # in one pair
    ordinary: float  # a share of `most` that is never odd, whatever the rest report
    odds: float  # honest machines differ, by up to this odds ratio
    sentence: str
    pairs: int = 0  # to wait for, so that a test that says more can speak first


_EXCESSES = (
    _Excess(_FAULTS, 2, 0.005, 3, "{:.1%} of its games ended in a fault, against {:.1%} for the other workers."),
    _Excess(_LEVEL, 1, 0.5, 2.5, "It has too many draws: {:.0%} of its pairs are level, against {:.0%} for others."),
    _Excess(_SQUARES, 4, 0.1, 2, "It has too few draws: its pairs are {2:.1f} times as lopsided as the others'.", 64),
)


def suspicion(worker: AuditSums, fleet: AuditSums, workers: int, names: Sequence[str]) -> str | None:
    """Why this worker stands out from the rest, if it does. It may be asked after every report."""
    if not worker.sums[_OPEN_REST, _PAIRS]:
        return None
    rows, (own_spread, rest_spread, own_variance, rest_variance) = _weighed(worker.sums)
    own, rest = rows[:, :_PULL].tolist()
    weight = own[_PAIRS]
    own_pairs, rest_pairs = weight**2 / own_spread, weight**2 / rest_spread  # as many unweighted pairs would tell
    limit = _limit(workers, own_pairs)
    if own_variance:
        if _beyond(own[_MATCH], rest[_MATCH], own_variance, rest_variance) > limit:
            side, score = "θ+" if own[_MATCH] > 0 else "θ−", 0.5 + abs(own[_MATCH]) / weight / 4
            return f"Its results favour one side: {side} scored {score:.0%}, where honest games give 50%."
        if rest_spread < MAX_SHARE * weight:  # their ratio is the worker's mean share of a stretch
            pulls = _Pulls(rows[0, _PULL:], rows[1, _PULL:], own_variance, rest_variance)
            if reason := pulls.suspicion(fleet.sums[_FLEET, _PULL:], limit, names):
                return reason
    return _excess([total / weight for total in own], own_pairs, [total / weight for total in rest], rest_pairs, limit)


def look_is_due(pairs_before: int, pairs: int) -> bool:
    """A match is looked at whenever its pairs have doubled, and at its end."""
    return pairs >= FIRST_LOOK and pairs.bit_length() > pairs_before.bit_length()


def dissenters(workers: Integers, match: Vector, faults: Integers, since: int, ended: bool) -> dict[int, str]:
    """Who stands out in a match of two fixed sides, and why, given each pair's worker and result in their order.

    Those who already did at a look within the first `since` pairs are left out, since someone may have cleared them.
    """
    ids, players = np.unique(workers, return_inverse=True)
    columns = (np.ones(len(match)), faults, match == 0, match**2, match)
    looks = [1 << power for power in range(FIRST_LOOK.bit_length() - 1, len(match).bit_length())]
    trusted, found = np.ones(len(ids), dtype=np.bool_), {}
    for end in [*looks, len(match)] if ended else looks:
        sums = np.array([np.bincount(players[:end], column[:end], len(ids)) for column in columns]).T
        total, playing = sums[trusted].sum(axis=0), int(np.count_nonzero(sums[:, _PAIRS]))
        # The furthest from the mean goes first, so that the others are judged without it.
        distance = (sums[:, _MATCH] - sums[:, _PAIRS] * total[_MATCH] / total[_PAIRS]) ** 2 / (sums[:, _PAIRS] + 1)
        for player in np.argsort(-distance, kind="stable").tolist():
            own = sums[player]
            judged = trusted[player] and 0 < own[_PAIRS] < MAX_SHARE * total[_PAIRS]
            if judged and (reason := _dissent(own, total - own, playing)):
                trusted[player], total = False, total - own
                if end > since:
                    found[int(ids[player])] = reason
    return found


def _dissent(own: Vector, rest: Vector, workers: int) -> str | None:
    own_pairs, rest_pairs = float(own[_PAIRS]), float(rest[_PAIRS])
    ours, theirs, limit = (own / own_pairs).tolist(), (rest / rest_pairs).tolist(), _limit(workers, own_pairs)
    variances = (ours[_SQUARES] / own_pairs, theirs[_SQUARES] / rest_pairs)
    if _beyond(ours[_MATCH], theirs[_MATCH], *variances) > limit:
        scores = (0.5 + ours[_MATCH] / 4, 0.5 + theirs[_MATCH] / 4)
        return "In a verification the tuned values scored {:.0%} on it, against {:.0%} on the others.".format(*scores)
    return _excess(ours, own_pairs, theirs, rest_pairs, limit)


def _limit(workers: int, own_pairs: float) -> float:
    """The last term pays for looking again and again, by the law of the iterated logarithm."""
    return math.log(max(workers, MIN_FLEET) * _TESTS / FALSE_ALARMS) + math.log1p(math.log1p(own_pairs))


def _excess(own: list[float], own_pairs: float, rest: list[float], rest_pairs: float, limit: float) -> str | None:
    """`own` and `rest` are each column's mean for a pair."""
    for excess in _EXCESSES:
        own_share, rest_share = own[excess.column] / excess.most, rest[excess.column] / excess.most
        if own_pairs >= excess.pairs and _excess_evidence(excess, own_share, own_pairs, rest_share, rest_pairs) > limit:
            return excess.sentence.format(own_share, rest_share, own_share / max(rest_share, 0.01))
    return None


@dataclass(slots=True)
class _Pulls:
    """Σ match·Δ of a worker and of the rest, equally weighted, with the variance that chance gives each entry.

    An honest worker's is from 0 to 2 times the rest's: it may see a gradient that has faded, or see it more sharply.
    """

    own: Vector
    rest: Vector
    own_variance: float
    rest_variance: float

    def suspicion(self, fleet: Vector, limit: float, names: Sequence[str]) -> str | None:
        gap = self.own - self.rest
        variance = self.own_variance + self.rest_variance
        energy = float(gap.dot(gap)) / variance
        if energy < 2 * limit:  # no test below can find more than half of it
            return None
        if self._inversion(fleet) > limit:
            return "Its results look inverted: they favour the side that loses on the other workers."
        strongest = int(np.argmax(np.abs(gap) - np.abs(self.rest)))
        own, rest = float(self.own[strongest]), float(self.rest[strongest])
        if _beyond(own, rest, self.own_variance, self.rest_variance) > limit + math.log(2 * len(gap)):
            direction = "up" if own > 0 else "down"
            return f'Unlike the others, it follows the probes of "{names[strongest]}" to push it {direction}.'
        # Birgé's bound on a χ² whose non-centrality is the size of the rest's real gradient.
        real = max(float(self.rest @ self.rest) - len(gap) * self.rest_variance, 0) / variance
        if energy > len(gap) + real + 2 * math.sqrt((len(gap) + 2 * real) * limit) + 2 * limit:
            return f'Its results follow the probes of several parameters, most of all "{names[strongest]}".'
        return None

    def _inversion(self, fleet: Vector) -> float:
        """Evidence that it pulls against the whole fleet, whose sum is independent of how its members differ."""
        along = float(self.own @ fleet)
        if along >= 0:
            return 0.0
        length, rest = math.sqrt(fleet @ fleet), float(self.rest @ fleet)
        return _beyond(along / length, rest / length, self.own_variance, self.rest_variance)


def _beyond(own: float, rest: float, own_variance: float, rest_variance: float) -> float:
    """Evidence that `own` has a mean outside 0 to 2 times that of `rest`."""
    if own * (own - 2 * rest) <= 0:
        return 0.0
    return min((own - times * rest) ** 2 / (own_variance + times**2 * rest_variance) for times in (0, 1, 2)) / 2


def _excess_evidence(excess: _Excess, own: float, own_pairs: float, rest: float, rest_pairs: float) -> float:
    """The log-likelihood ratio against the likeliest two shares that are no further apart than honest ones."""
    odds = excess.odds
    if own <= _with_odds(max(rest, excess.ordinary), odds):
        return 0.0
    # The likeliest share for the rest keeps the total as it was seen, which is a quadratic equation.
    total = own * own_pairs + rest * rest_pairs
    square, linear = rest_pairs * (odds - 1), own_pairs * odds + rest_pairs - total * (odds - 1)
    share = (math.sqrt(linear**2 + 4 * square * total) - linear) / (2 * square)
    against_rest = own_pairs * _divergence(own, _with_odds(share, odds)) + rest_pairs * _divergence(rest, share)
    return min(against_rest, own_pairs * _divergence(own, _with_odds(excess.ordinary, odds)))


def _with_odds(share: float, ratio: float) -> float:
    return share * ratio / (1 + share * (ratio - 1))


def _divergence(seen: float, expected: float) -> float:
    """Kullback–Leibler, between two coins. By Hoeffding it bounds the tails of any figure between 0 and 1."""
    return sum(p * math.log(p / max(q, 1e-12)) for p, q in ((seen, expected), (1 - seen, 1 - expected)) if p > 0)
