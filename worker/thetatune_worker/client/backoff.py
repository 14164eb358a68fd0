"""Exponential backoff, with jitter so that many workers don't all retry at once."""

import random


class Backoff:
    def __init__(self, first: float = 0.25, factor: float = 1.5, longest: float = 30.0) -> None:
        self._first, self._factor, self._longest = first, factor, longest
        self._ceiling = first
        self.waits = 0  # since the last reset

    def next(self, retry_after: float = 0.0) -> float:
        """Return the seconds to wait, which are never fewer than the server's `retry_after`."""
        own = self._ceiling * random.uniform(0.5, 1)
        self._ceiling = min(self._ceiling * self._factor, self._longest)
        self.waits += 1
        return max(own, retry_after * random.uniform(1, 1.25))

    def reset(self) -> None:
        self._ceiling, self.waits = self._first, 0
