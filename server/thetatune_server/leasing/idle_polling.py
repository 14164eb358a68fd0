"""How long idle workers are told to wait."""

import time
from collections import OrderedDict
from collections.abc import Hashable

POLLS_PER_SECOND = 20  # for one process
LONGEST_WAIT_SECONDS = 300


class IdleWorkers:
    """Gives each idle worker the next free time to poll, so that any number of them poll at a bounded rate.

    A worker that asks again too early keeps the time that it was given, so it can't delay the others.
    """

    def __init__(self) -> None:
        self._last_poll_at = 0.0
        self._next_polls: OrderedDict[Hashable, float] = OrderedDict()  # the earliest first

    def wait(self, worker: Hashable) -> float:
        now, next_polls = time.monotonic(), self._next_polls
        while next_polls and next(iter(next_polls.values())) <= now:
            next_polls.popitem(last=False)
        if worker in next_polls:
            return next_polls[worker] - now
        if len(next_polls) >= POLLS_PER_SECOND * LONGEST_WAIT_SECONDS:
            return LONGEST_WAIT_SECONDS
        self._last_poll_at = next_polls[worker] = max(self._last_poll_at, now) + 1 / POLLS_PER_SECOND
        return self._last_poll_at - now
