"""Token-bucket rate limits. They protect one process's CPU time, so processes don't share them."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable

from thetatune_server.errors import TooFrequent

_MAX_BUCKETS = 10_000


class RateLimit:
    """Each key (an account or an address) may spend `burst` at once, and regains `per_second` every second."""

    def __init__(self, burst: float, per_second: float, message: str = "Too many requests.", field: str = "") -> None:
        self._burst = burst
        self._per_second = per_second
        self._message = message
        self._field = field
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def spend(self, key: Hashable, cost: float = 1) -> None:
        """Charge the cost, or raise if too little is left. A refusal is free, so a retry after Retry-After succeeds."""
        if (balance := self.charge(key, cost)) < 0:
            self.charge(key, -cost)
            wait = math.ceil(-balance / self._per_second)
            raise TooFrequent(f"{self._message} Try again in {wait} s.", retry_after=wait, field=self._field)

    def charge(self, key: Hashable, cost: float) -> float:
        """Charge a cost that is known only after the work. Returns the balance, which may be negative."""
        with self._lock:
            now = time.monotonic()
            balance, updated_at = self._buckets.pop(key, (self._burst, now))
            balance = min(self._burst, balance + (now - updated_at) * self._per_second) - cost
            self._buckets[key] = (balance, now)
            if len(self._buckets) > _MAX_BUCKETS:
                self._buckets.popitem(last=False)
        return balance
