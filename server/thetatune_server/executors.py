"""Thread pools for long computations, which must stay off the event loop and out of transactions."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from thetatune_server.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")


class BoundedExecutor:
    """A thread pool with a short queue, since each waiting task keeps its request's body in memory."""

    def __init__(self, name: str, threads: int, max_tasks: int) -> None:
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._free_slots = max_tasks

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        if not self._free_slots:
            raise Unavailable("The server is busy. Try again shortly.", retry_after=5)
        self._free_slots -= 1
        try:
            return await asyncio.wrap_future(self._threads.submit(work, *args, **kwargs))
        finally:
            self._free_slots += 1


# Separate pools, so that anonymous file checks and password guesses can't delay a tuner's launch.
for_tuners = BoundedExecutor("tuners", threads=2, max_tasks=64)
for_anyone = BoundedExecutor("anyone", threads=1, max_tasks=32)
for_reports = BoundedExecutor("reports", threads=1, max_tasks=32)
for_passwords = BoundedExecutor("passwords", threads=1, max_tasks=256)
