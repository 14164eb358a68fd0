"""Limits on the memory or the disk space that requests hold at one time. Only the event loop uses them."""

from collections import Counter
from collections.abc import Hashable

from thetatune_server.errors import Unavailable


class Budget:
    """All requests together may hold `size` bytes, and those of one key (an account or an address) half of that.

    A request that is alone may hold more, so that being large is never a reason to be refused for good.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._total = 0
        self._by_key: Counter[Hashable] = Counter()

    def require_room(self, key: Hashable, more: int, own: int = 0) -> None:
        """`own` is what the request holds already."""
        for held, most in ((self._total, self._size), (self._by_key[key], self._size // 2)):
            if held > own and held + more > most:
                raise _busy()

    def require_within_share(self, key: Hashable) -> None:
        """A key that holds nothing always is."""
        if (held := self._by_key[key]) and (held > self._size // 2 or self._total > self._size):
            raise _busy()

    def add(self, key: Hashable, size: int) -> None:
        self._total += size
        self._by_key[key] += size
        if not self._by_key[key]:
            del self._by_key[key]


class Reservation:
    """What one request holds of a budget."""

    def __init__(self, budget: Budget, key: Hashable) -> None:
        self._budget = budget
        self._key = key
        self.size = 0

    def grow_to(self, size: int) -> None:
        """Raises if there is no room."""
        if size > self.size:
            self._budget.require_room(self._key, size - self.size, self.size)
            self.resize(size)

    def resize(self, size: int) -> None:
        """Whether or not there is room."""
        self._budget.add(self._key, size - self.size)
        self.size = size


def _busy() -> Unavailable:
    return Unavailable("The server is busy with other large requests. Try again shortly.", retry_after=5)
