"""How many pairs to lease, and when.

Two costs pull against each other. Every pair that is out was drawn around a θ that grows stale, and every request
takes time from the games and from the server.
"""

import math
from dataclasses import dataclass

_BATCH_SECONDS = 0.5  # quick games are leased and reported this much at a time…
_MOST_PER_SLOT = 8  # …but never more pairs than this for each game at once
_NEGLIGIBLE_WAIT = 1 / 200  # of a pair's time
_LONGEST_REPORT_DELAY = 5.0


class RecentMean:
    """Follows a figure that drifts."""

    def __init__(self) -> None:
        self.value = 0.0  # until the first measurement
        self._count = 0

    def add(self, measured: float) -> None:
        self._count += 1
        self.value += (measured - self.value) / min(self._count, 8)


def report_delay(pair_seconds: float) -> float:
    """How long a result may wait for company. It is sent earlier if a lease is asked for."""
    return min(max(2 * _BATCH_SECONDS, pair_seconds / 10), _LONGEST_REPORT_DELAY)


@dataclass(frozen=True)
class LeaseSizer:
    slots: int  # games at once
    pair_seconds: float  # 0 until a pair has been played
    lease_seconds: float  # how long it takes to report and get a lease

    @property
    def stock(self) -> int:
        """With fewer pairs than this in hand it is time to lease, or a slot would wait for the answer."""
        if not self.pair_seconds or self.lease_seconds < self.pair_seconds * _NEGLIGIBLE_WAIT:
            return self.slots
        return self.slots + self._played_in(2 * self.lease_seconds)

    def pairs_to_lease(self, in_hand: int) -> int:
        quick = self._played_in(max(_BATCH_SECONDS, 2 * self.lease_seconds)) if self.pair_seconds else 1
        return max(self.stock - in_hand, self.slots // 2, quick)

    def _played_in(self, seconds: float) -> int:
        return math.ceil(self.slots * min(seconds / self.pair_seconds, _MOST_PER_SLOT))
