"""Judges the workers and accounts that have played a match between two fixed sides.

A party is a worker or an account. It is flagged if it stands out from the others, and still does whichever one other
party is left out. That needs three parties. A disagreement that nobody can settle is a dispute.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from thetatune.arrays import Integers, Mask, Matrix, Vector
from thetatune.stats.audit_evidence import (
    FALSE_ALARMS,
    FAULT_TEST,
    FAULTS,
    LEVEL,
    MATCH,
    PAIRS,
    SQUARES,
    flag_threshold,
    mean_evidence,
    rate_reason,
)
from thetatune.stats.audit_tune import LEADERS, WHOLE_ACCOUNT, PartyId
from thetatune.stats.match import FEWEST_PAIRS

FIRST_AUDIT = 64  # in pairs
_SUSPECTS = 32  # the most workers, and the most accounts, that one audit tests
_SMALL_SHARE = 0.25
_HONEST_RATIO = 1.5  # between two machines' mean results; a larger one is a dispute


def audit_is_due(pairs_before: int, pairs: int) -> bool:
    """Whether to audit a match: four times in each doubling of its pairs. The caller also audits it at its end."""
    shift = pairs.bit_length() - 3
    return pairs >= FIRST_AUDIT and pairs >> shift > pairs_before >> shift


@dataclass(frozen=True)
class Dispute:
    party: PartyId
    own: Vector  # its sums, and the others'
    rest: Vector

    def describe(self, name: str) -> str:
        own, rest = (
            f"{_score(sums):.0%} in {sums[PAIRS]:,.0f} pairs, {sums[LEVEL] / sums[PAIRS]:.0%} of them level"
            for sums in (self.own, self.rest)
        )
        return f"{name} reported a score of {own}. The rest reported {rest}."


@dataclass
class Findings:
    flags: dict[PartyId, str] = field(default_factory=dict)  # only the new ones
    dispute: Dispute | None = None


@dataclass
class MatchAudit:
    """The arrays have a row for each worker."""

    accounts: Integers
    workers: Integers
    sums: Matrix
    flagged: Collection[int] = ()  # workers; they are not judged again, and nobody is compared with them
    trusted: Collection[int] = ()  # accounts, whose workers are judged and believed one by one
    first_side: str = "In a verification the tuned values"

    def __post_init__(self) -> None:
        self._believed = ~np.isin(self.workers, list(self.flagged))
        self._account_ids, self._account_of = np.unique(self.accounts, return_inverse=True)

    def findings(self) -> Findings:
        found = Findings()
        for party, own in self._furthest(by_account=False, count=_SUSPECTS):
            self._judge(party, own, found)
        for party, own in self._furthest(by_account=True, count=_SUSPECTS, counted=self._held_against_accounts()):
            if np.count_nonzero(self.accounts == party.account) > 1:  # else it was judged as a worker
                self._judge(party, own, found)
        found.dispute = self._dispute(by_account=True) or self._dispute(by_account=False)
        return found

    def _judge(self, party: PartyId, own: Vector, found: Findings) -> None:
        members = self._members(party)
        rest = (self._believed & ~members) @ self.sums
        threshold = flag_threshold(len(self.workers), own[PAIRS], party.worker == WHOLE_ACCOUNT)
        if not (reason := self._reason(own, rest, threshold)):
            return
        if not self._is_outvoted(party, own, rest, threshold):
            reason = rate_reason(own.tolist(), own[PAIRS], rest.tolist(), rest[PAIRS], threshold, [FAULT_TEST])
        if reason:
            found.flags[party] = reason
            self._believed &= ~members

    def _reason(self, own: Vector, rest: Vector, threshold: float) -> str | None:
        if not own[PAIRS] or not rest[PAIRS]:
            return None
        means = (float(sums[MATCH] / sums[PAIRS]) for sums in (own, rest))
        variances = (float(sums[SQUARES] / sums[PAIRS] ** 2) for sums in (own, rest))
        if mean_evidence(*means, *variances) > threshold:
            return f"{self.first_side} scored {_score(own):.0%} on it, against {_score(rest):.0%} on the others."
        return rate_reason(own.tolist(), own[PAIRS], rest.tolist(), rest[PAIRS], threshold)

    def _is_outvoted(self, party: PartyId, own: Vector, rest: Vector, threshold: float) -> bool:
        """Whether it stands out whichever other party is left out. That only confirms, so half the evidence will do."""
        invented = _variance(own) < min(0.05, _variance(rest) / 4)  # nearly all its pairs have the same result
        for by_account in (False, True):
            for sums in self._rivals(party, by_account):
                witnesses = rest - sums
                if self._reason(own, witnesses, threshold / 2):
                    continue
                # Without witnesses, only plainly invented results are flagged: against several workers, or if few.
                outnumbered = by_account or own[PAIRS] < _SMALL_SHARE * (own[PAIRS] + rest[PAIRS])
                if witnesses[PAIRS] >= FEWEST_PAIRS or not (invented and outnumbered):
                    return False
        return True

    def _rivals(self, party: PartyId, by_account: bool) -> list[Vector]:
        """The sums of the parties that could have dragged the others' mean."""
        found = self._furthest(by_account, LEADERS, self._believed & ~self._members(party), and_largest=True)
        return [sums for rival, sums in found if not rival.overlaps(party)]

    def _dispute(self, by_account: bool) -> Dispute | None:
        total = self._believed @ self.sums
        parties = len(self._account_ids if by_account else self.workers)
        for party, own in self._furthest(by_account, LEADERS):
            rest = total - own
            if min(own[PAIRS], rest[PAIRS]) >= FEWEST_PAIRS and (
                _gap_evidence(own, rest) > math.log(10 * parties / FALSE_ALARMS)
                or self._reason(own, rest, flag_threshold(parties, own[PAIRS]))
            ):
                return Dispute(party, own, rest)
        return None

    def _members(self, party: PartyId) -> Mask:
        by_account = party.worker == WHOLE_ACCOUNT
        members: Mask = self.accounts == party.account if by_account else self.workers == party.worker
        return members

    def _held_against_accounts(self) -> Mask:
        """Every worker but an account's only flagged one: one broken machine doesn't condemn its siblings."""
        flagged_in_account = np.bincount(self._account_of, ~self._believed)[self._account_of]
        held: Mask = self._believed | (flagged_in_account > 1)
        return held

    def _furthest(
        self, by_account: bool, count: int, counted: Mask | None = None, and_largest: bool = False
    ) -> list[tuple[PartyId, Vector]]:
        """The parties that differ most from the others, with the sums of their `counted` workers."""
        sums = self.sums * (self._believed if counted is None else counted)[:, None]
        accounts, workers = self.accounts, self.workers
        if by_account:
            sums = np.array([np.bincount(self._account_of, column) for column in sums.T], np.float64).T
            accounts, workers = self._account_ids, np.full(len(sums), WHOLE_ACCOUNT)
        eligible = (sums[:, PAIRS] > 0) & ~(by_account & np.isin(accounts, list(self.trusted)))
        order = np.argsort(-_distances(sums), kind="stable")
        chosen = order[eligible[order]][:count].tolist()
        if and_largest and chosen and (largest := int(np.argmax(sums[:, PAIRS] * eligible))) not in chosen:
            chosen.append(largest)
        return [(PartyId(int(accounts[row]), int(workers[row])), sums[row]) for row in chosen]


def _distances(sums: Matrix) -> Vector:
    """Each row's χ² against the other rows, summed over the columns."""
    pairs, total = sums[:, PAIRS], sums.sum(axis=0)
    if not total[PAIRS]:
        return pairs
    mean = total / total[PAIRS]
    variances = {
        FAULTS: mean[FAULTS],
        LEVEL: mean[LEVEL] * (1 - mean[LEVEL]),
        SQUARES: mean[SQUARES] * (4 - mean[SQUARES]),
        MATCH: _variance(total),
    }
    squares = sum((sums[:, column] - pairs * mean[column]) ** 2 / (each + 0.01) for column, each in variances.items())
    distances: Vector = squares / (pairs * (1 - pairs / total[PAIRS]) + 1)
    return distances


def _gap_evidence(own: Vector, rest: Vector) -> float:
    """Evidence that the two means differ, by more than _HONEST_RATIO if they have one sign."""
    ours, theirs, variance = own[MATCH] / own[PAIRS], rest[MATCH] / rest[PAIRS], _variance(own + rest)
    if (ours - _HONEST_RATIO * theirs) * (_HONEST_RATIO * ours - theirs) <= 0 or not variance:
        return 0.0
    ratios = (1 / _HONEST_RATIO, 1, _HONEST_RATIO)
    return float(min((ours - r * theirs) ** 2 / (1 / own[PAIRS] + r**2 / rest[PAIRS]) for r in ratios) / variance / 2)


def _variance(sums: Vector) -> float:
    return float(sums[SQUARES] / sums[PAIRS] - (sums[MATCH] / sums[PAIRS]) ** 2)


def _score(sums: Vector) -> float:
    return float(0.5 + sums[MATCH] / sums[PAIRS] / 4)
