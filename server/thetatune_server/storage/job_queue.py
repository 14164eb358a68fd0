"""Bounded queues of work for the database, each with threads of its own, so that one kind can't starve another."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection

from thetatune_server.errors import Unavailable
from thetatune_server.storage.prepared import RowLocked

T = TypeVar("T")

MAX_WAITING = 1000  # jobs in one lane
MAX_WAIT_SECONDS = 15.0
STALL_SECONDS = 0.2


@dataclass
class Job:
    work: Callable[[Connection], Any]
    future: asyncio.Future[Any]
    queued_at: float
    value: Any = None
    error: BaseException | None = None


class JobQueue:
    """It takes on a further thread only when those at work have stalled.

    Side by side, Python's threads finish no sooner. They would make batches smaller and crowd out the other lanes.
    """

    def __init__(self, name: str, threads: int, batch: int, perform: Callable[[list[Job]], None]) -> None:
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._idle = threads
        self._batch = batch
        self._perform = perform
        self._waiting: deque[Job] = deque()
        self._newest: list[Job] | None = None  # the batch that began last, until it ends or stalls
        self._stall: asyncio.TimerHandle | None = None

    def submit(self, work: Callable[[Connection], T]) -> asyncio.Future[T]:
        self.refuse_past(1.0)
        loop = asyncio.get_running_loop()
        job = Job(work, loop.create_future(), time.monotonic())
        self._waiting.append(job)
        loop.call_soon(self._dispatch)  # not at once: requests that arrived together then share a batch
        return job.future

    def refuse_past(self, share: float) -> None:
        """Raises if the queue has reached this share of its bounds."""
        waited = time.monotonic() - self._waiting[0].queued_at if self._waiting else 0.0
        if len(self._waiting) >= share * MAX_WAITING or waited > share * MAX_WAIT_SECONDS:
            raise Unavailable("The server is overloaded. Try again shortly.", retry_after=5)

    def close(self) -> None:
        self._threads.shutdown()

    def _dispatch(self) -> None:
        if self._idle and self._waiting and self._newest is None:
            self._newest = [self._waiting.popleft() for _ in range(min(self._batch, len(self._waiting)))]
            self._idle -= 1
            self._stall = asyncio.get_running_loop().call_later(STALL_SECONDS, self._move_on)
            self._threads.submit(self._run, self._newest)

    def _move_on(self) -> None:
        self._newest = None
        self._dispatch()

    def _run(self, jobs: list[Job]) -> None:
        try:
            self._perform(jobs)
        except Exception as error:
            for job in jobs:
                job.error = error
        jobs[0].future.get_loop().call_soon_threadsafe(self._finish, jobs)

    def _finish(self, jobs: list[Job]) -> None:
        self._idle += 1
        if jobs is self._newest:
            self._newest = None
            if self._stall:
                self._stall.cancel()
        self._waiting.extendleft(job for job in reversed(jobs) if isinstance(job.error, RowLocked))
        for job in jobs:
            if job.future.cancelled() or isinstance(job.error, RowLocked):
                continue
            if job.error:
                job.future.set_exception(job.error)
            else:
                job.future.set_result(job.value)
        asyncio.get_running_loop().call_soon(self._dispatch)
