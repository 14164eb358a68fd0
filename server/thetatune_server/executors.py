"""Long computations, kept off the event loop and out of transactions."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from thetatune_server.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")


class BoundedExecutor:
    """A few threads with a short queue: each waiting chore holds its request's body in memory."""

    def __init__(self, name: str, threads: int, most: int) -> None:
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._room = most

    async def do(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        if not self._room:
            raise Unavailable("The server is busy. Try again shortly.", retry_after=5)
        self._room -= 1
        try:
            return await asyncio.wrap_future(self._threads.submit(work, *args, **kwargs))
        finally:
            self._room += 1


# Apart, so that strangers' checks and guesses can't hold up a tuner's launch.
for_tuners = BoundedExecutor("tuners", threads=2, most=64)
for_anyone = BoundedExecutor("anyone", threads=1, most=32)
for_passwords = BoundedExecutor("passwords", threads=1, most=256)
