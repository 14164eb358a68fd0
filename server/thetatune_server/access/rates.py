"""Token buckets. They guard this process's time, so they are this process's own."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable

from thetatune_server.errors import TooFrequent

_MAX_BUCKETS = 10_000


class RateLimit:
    """Each spender has `burst` at once, and then `per_second`."""

    def __init__(self, burst: float, per_second: float, refusal: str = "Too many requests.", field: str = "") -> None:
        self._burst = burst
        self._per_second = per_second
        self._refusal = refusal
        self._field = field
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def spend(self, spender: Hashable, cost: float = 1) -> None:
        """A refusal costs nothing, so one who waits as told gets in."""
        if (left := self.charge(spender, cost)) < 0:
            self.charge(spender, -cost)
            wait = math.ceil(-left / self._per_second)
            raise TooFrequent(f"{self._refusal} Try again in {wait} s.", retry_after=wait, field=self._field)

    def charge(self, spender: Hashable, cost: float) -> float:
        """For a cost that is known only afterwards. Gives what is left, which may be a debt."""
        with self._lock:
            now = time.monotonic()
            left, then = self._buckets.pop(spender, (self._burst, now))
            left = min(self._burst, left + (now - then) * self._per_second) - cost
            self._buckets[spender] = (left, now)
            if len(self._buckets) > _MAX_BUCKETS:
                self._buckets.popitem(last=False)
        return left
