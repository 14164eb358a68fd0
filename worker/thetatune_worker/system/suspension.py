"""Notices that this process was suspended: the machine slept, or a signal or a hypervisor stopped it.

Systems differ in which of their clocks run on during sleep, and none stops for SIGSTOP. But on all of them, a thread
that only sleeps and wakes runs late if it was suspended, and on time however slow an engine is.
"""

import threading
import time
from typing import Self

_TICK_SECONDS = 0.2
_SUSPENDED_SECONDS = 1.0  # a busy machine delays a waking thread by far less


class SuspensionWatch:
    """Watches from its creation until it is closed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._suspended = False
        self._last_tick = time.monotonic(), time.time()
        threading.Thread(target=self._watch, daemon=True, name="suspension").start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()

    def was_suspended(self) -> bool:
        """Whether the process has been suspended since the last call."""
        with self._lock:
            self._tick()  # the caller may have woken before the watching thread
            suspended, self._suspended = self._suspended, False
        return suspended

    def _watch(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                self._tick()

    def _tick(self) -> None:
        # On Linux and macOS only the wall clock counts the machine's sleep.
        before, self._last_tick = self._last_tick, (time.monotonic(), time.time())
        if any(now - then > _SUSPENDED_SECONDS for now, then in zip(self._last_tick, before, strict=True)):
            self._suspended = True
