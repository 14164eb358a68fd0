"""In-memory caches for values that are slow to build. Any entry can be built again."""

import random
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")

_FEW_ROWS = 2000
_ROWS_PER_SECOND = 250
_LONGEST_SECONDS = 300.0


class LruCache(Generic[T]):
    """For values built from immutable rows. Drops the least recently used values once it is over its capacity."""

    def __init__(self, capacity: int, size: Callable[[T], int] = lambda _: 1) -> None:
        self._free = capacity
        self._size = size
        self._values: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = build()
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._free -= self._size(value)
            while self._free < 0 and len(self._values) > 1:
                self._free += self._size(self._values.popitem(last=False)[1])
        return value


class FleetCache(Generic[T]):
    """For figures that are only shown, and that take a row of every worker to work out.

    A small fleet's are always fresh. A large one's are kept for a time that grows with their rows, so that showing
    them costs about the same however many workers there are.
    """

    def __init__(self, capacity: int) -> None:
        self._entries: LruCache[list[tuple[float, T]]] = LruCache(capacity)

    def get(self, key: Hashable, rows: int, build: Callable[[], T]) -> T:
        if rows < _FEW_ROWS:
            return build()
        entry = self._entries.get(key, list)
        if not entry or time.monotonic() > entry[0][0]:
            kept = min(rows / _ROWS_PER_SECOND, _LONGEST_SECONDS) * random.uniform(0.5, 1)  # so that they expire apart
            value = build()
            entry[:] = [(time.monotonic() + kept, value)]
        return entry[0][1]
