"""How many pairs to lease, and when.

This is a trade-off. Large leases are drawn around a θ that grows stale while their pairs wait. Small leases need more
requests, which take time from the games and from the server.
"""

import math
from dataclasses import dataclass

_BATCH_SECONDS = 0.5  # quick games are leased and reported in batches that take this long to play
_MAX_PAIRS_PER_SLOT = 8  # the limit of such a batch, in pairs for each concurrent game
_NEGLIGIBLE_WAIT = 1 / 200  # as a share of the time that a pair takes
_MAX_REPORT_DELAY = 5.0


class RecentMean:
    """A moving average that follows roughly the last eight measurements."""

    def __init__(self) -> None:
        self.value = 0.0  # until the first measurement
        self._count = 0

    def add(self, measured: float) -> None:
        self._count += 1
        self.value += (measured - self.value) / min(self._count, 8)


def report_delay(pair_seconds: float) -> float:
    """Return how long a result may wait to be batched with others. A lease request sends it earlier."""
    return min(max(2 * _BATCH_SECONDS, pair_seconds / 10), _MAX_REPORT_DELAY)


@dataclass(frozen=True)
class LeaseSizer:
    slots: int  # games at once
    pair_seconds: float  # 0 until a pair has been played
    lease_seconds: float  # how long it takes to report and get a lease

    @property
    def refill_threshold(self) -> int:
        """The queue size below which the worker must lease, or a slot would be idle until the answer comes."""
        if not self.pair_seconds or self.lease_seconds < self.pair_seconds * _NEGLIGIBLE_WAIT:
            return self.slots
        return self.slots + self._played_in(2 * self.lease_seconds)

    def pairs_to_lease(self, queued: int) -> int:
        quick = self._played_in(max(_BATCH_SECONDS, 2 * self.lease_seconds)) if self.pair_seconds else 1
        return max(self.refill_threshold - queued, self.slots // 2, quick)

    def _played_in(self, seconds: float) -> int:
        return math.ceil(self.slots * min(seconds / self.pair_seconds, _MAX_PAIRS_PER_SLOT))
