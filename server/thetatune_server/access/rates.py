"""A limit on how often one address may call a costly route that needs no credential."""

import math
import time
from collections import OrderedDict

from thetatune_server.refusals import TooFrequent

_MAX_ADDRESSES = 10_000


class RateLimit:
    """A token bucket for each address. It guards this process's CPU, so it is this process's own."""

    def __init__(self, burst: int, per_second: float) -> None:
        self._burst = burst
        self._per_second = per_second
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def spend(self, address: str) -> None:
        now = time.monotonic()
        left, then = self._buckets.pop(address, (self._burst, now))
        left = min(self._burst, left + (now - then) * self._per_second)
        self._buckets[address] = (left - 1 if left >= 1 else left, now)
        if len(self._buckets) > _MAX_ADDRESSES:
            self._buckets.popitem(last=False)
        if left < 1:
            wait = math.ceil((1 - left) / self._per_second)
            raise TooFrequent(f"Too many requests. Try again in {wait} s.", retry_after=wait)
