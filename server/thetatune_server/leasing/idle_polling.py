"""How long idle workers are told to wait."""

import time
from collections import OrderedDict
from collections.abc import Hashable

POLLS_PER_SECOND = 20  # for one process
LONGEST_WAIT_SECONDS = 300


class IdleWorkers:
    """Books each idle worker the next free moment, so that any number of them ask at a bounded rate.

    One that asks again too early keeps its booking, and so can't push the others' back.
    """

    def __init__(self) -> None:
        self._booked_until = 0.0
        self._bookings: OrderedDict[Hashable, float] = OrderedDict()  # the earliest first

    def wait(self, worker: Hashable) -> float:
        now, bookings = time.monotonic(), self._bookings
        while bookings and next(iter(bookings.values())) <= now:
            bookings.popitem(last=False)
        if worker in bookings:
            return bookings[worker] - now
        if len(bookings) >= POLLS_PER_SECOND * LONGEST_WAIT_SECONDS:
            return LONGEST_WAIT_SECONDS
        self._booked_until = bookings[worker] = max(self._booked_until, now) + 1 / POLLS_PER_SECOND
        return self._booked_until - now
