"""Judges a worker and its account after each report in a tune.

A saboteur is among everyone else's "others", and can drag their mean until an honest worker stands out. So a worker
that stands out is compared again, with each of the most influential workers and accounts left out in turn.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from thetatune.arrays import Integers, Vector
from thetatune.stats.audit import AuditSums, Comparison, add_totals, is_uniform
from thetatune.stats.audit_evidence import GRADIENT, PAIRS, flag_threshold

WHOLE_ACCOUNT = 0  # in place of a worker's id
LEADERS = 4  # how many workers, and how many accounts, are left out in turn


class PartyId(NamedTuple):
    """A party is a worker or an account."""

    account: int
    worker: int

    def overlaps(self, other: "PartyId") -> bool:
        workers = {self.worker, other.worker}
        return self.account == other.account and (len(workers) == 1 or WHOLE_ACCOUNT in workers)


@dataclass
class Party:
    id: PartyId
    sums: AuditSums  # its comparison with the others, since that last started afresh
    totals: Vector  # of all its results that count
    flag: str | None = None
    excused: bool = False  # of an account: one of its workers has been flagged, and was not held against it


LoadParty: TypeAlias = Callable[[PartyId], Party]


@dataclass
class TuneAudit:
    """The audit of one tune. A report costs the same however many workers there are."""

    names: Sequence[str]  # of the parameters
    workers: int  # how many have played
    fleet: AuditSums
    leaders: dict[PartyId, float]  # the parties with the most influence on the fleet's sums

    def judge(self, worker: Party, account: Party | None, ks: Integers, report: Vector, load: LoadParty) -> None:
        """Add a report's totals to the sums, and flag whoever stands out. Pass no account if it is trusted.

        `load` is called for the leaders, and only when someone stands out.
        """
        judged = [party for party in (worker, account) if party and not party.flag and not worker.flag]
        stale = 2 * int(ks[-1]) < self.fleet.totals[PAIRS] - 100
        add_totals([party.sums for party in judged], self.fleet, report, stale)
        for party in filter(None, (worker, account)):
            party.totals = party.totals + report
            self.rank(party.id, party.totals, bool(party.flag))
        for party in judged:
            party.flag = self._reason(party, load)
            if worker.flag and account and not account.excused:  # one broken machine doesn't condemn its siblings
                account.sums, account.excused = AuditSums.empty(len(self.names)), True

    def rank(self, party: PartyId, totals: Vector, flagged: bool = False) -> None:
        """A party's influence comes from its pairs and from how hard it pushes. A known liar's counts tenfold."""
        leaders, gradient = self.leaders, totals[GRADIENT:]
        is_new = party not in leaders
        leaders[party] = float(totals[PAIRS] + math.sqrt(gradient @ gradient)) * (10 if flagged else 1)
        if is_new:
            peers = [each for each in leaders if (each.worker == WHOLE_ACCOUNT) == (party.worker == WHOLE_ACCOUNT)]
            if len(peers) > LEADERS:
                del leaders[min(peers, key=leaders.__getitem__)]

    def _reason(self, party: Party, load: LoadParty) -> str | None:
        if (comparison := Comparison.of(party.sums)) is None:
            return None
        fleet, names = self.fleet.totals, self.names
        threshold = flag_threshold(self.workers, comparison.own_pairs, party.id.worker == WHOLE_ACCOUNT)
        if (reason := comparison.reason(fleet, threshold, names)) is None:
            return None
        others, rivals = fleet - party.totals, [load(each) for each in self.leaders if not each.overlaps(party.id)]
        enough = max(1.0, min(party.totals[PAIRS] / 2, others[PAIRS] / 5))
        only_plain = not rivals and not comparison.outnumbered
        for rival in rivals:
            witnesses = others - rival.totals
            if witnesses[PAIRS] < enough:  # it is the rival's word against the party's
                only_plain |= not comparison.outnumbered or bool(rival.flag) or is_uniform(rival.totals)
            elif not comparison.against(witnesses).reason(fleet, threshold, names):
                return None
        return comparison.reason(fleet, threshold, names, only_plain=True) if only_plain else reason
