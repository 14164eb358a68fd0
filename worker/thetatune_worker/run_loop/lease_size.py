"""How many pairs to lease, and when.

This is a trade-off. Large leases are drawn around a θ that grows stale while their pairs wait. Small leases need more
requests, which take time from the games and from the server. Whatever the trade-off says, the pairs must last until
the server's pace allows the next request.
"""

import math
from dataclasses import dataclass

from thetatune.protocol.pace import pairs_for_pace

_BATCH_SECONDS = 1.0  # quick games are leased and reported in batches that take this long to play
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
    return min(max(1.5 * _BATCH_SECONDS, pair_seconds / 10), _MAX_REPORT_DELAY)


@dataclass(frozen=True)
class LeaseSizer:
    slots: int  # games at once
    pair_seconds: float  # 0 until a pair has been played
    lease_seconds: float  # how long it takes to report and get a lease
    pace_seconds: float = 0.0

    @property
    def refill_threshold(self) -> int:
        """The queue size below which the worker must lease, or a slot would be idle until the answer comes."""
        return self._unpaced_threshold + self._for_pace

    def pairs_to_lease(self, queued: int, queued_as_own: int | None = None) -> int:
        """`queued_as_own` is how many of this run's pairs would take as long as those queued, if some are another's."""
        quick = self._played_in(max(_BATCH_SECONDS, 2 * self.lease_seconds)) if self.pair_seconds else 1
        paced = self.refill_threshold - (queued if queued_as_own is None else queued_as_own) if self._for_pace else 0
        return max(self._unpaced_threshold - queued, self.slots // 2, quick, paced)

    @property
    def _unpaced_threshold(self) -> int:
        if not self.pair_seconds or self.lease_seconds < self.pair_seconds * _NEGLIGIBLE_WAIT:
            return self.slots
        return self.slots + self._played_in(2 * self.lease_seconds)

    @property
    def _for_pace(self) -> int:
        return pairs_for_pace(self.pace_seconds, self.slots, self.pair_seconds)

    def _played_in(self, seconds: float) -> int:
        return math.ceil(self.slots * min(seconds / self.pair_seconds, _MAX_PAIRS_PER_SLOT))
