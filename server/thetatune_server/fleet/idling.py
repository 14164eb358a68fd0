"""How long idle workers are told to wait."""

import time

POLLS_PER_SECOND = 20  # for one process
LONGEST_WAIT_SECONDS = 300


class IdleWorkers:
    """Books each idle worker the next free moment, so that any number of them ask at a bounded rate."""

    def __init__(self) -> None:
        self._booked_until = 0.0

    def wait(self) -> float:
        now = time.monotonic()
        self._booked_until = min(max(self._booked_until, now) + 1 / POLLS_PER_SECOND, now + LONGEST_WAIT_SECONDS)
        return self._booked_until - now
