"""A bounded queue of database jobs. Each queue has its own threads, so one kind of job can't starve another."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any, TypeVar

from sqlalchemy import Connection

from thetatune_server.errors import RowLocked, Unavailable

T = TypeVar("T")

MAX_WAITING = 1000  # jobs in one queue
MAX_WAIT_SECONDS = 15.0
STALL_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 0.2
QUIET_TURNS = 4  # of the event loop; a request takes about three from its connection to its job


@dataclass
class Job:
    work: Callable[[Connection], Any]
    future: asyncio.Future[Any]
    queued_at: float
    alone: bool = False  # it shares no batch
    value: Any = None
    error: BaseException | None = None


class JobQueue:
    """Runs one batch at a time, and uses another thread only when the running batches have stalled.

    Python threads finish no sooner in parallel. More of them would only make batches smaller and take CPU time from the
    other queues.
    """

    def __init__(
        self, name: str, threads: int, batch_size: int, perform: Callable[[list[Job]], None], pauses_loop: bool = False
    ) -> None:
        """With `pauses_loop`, the event loop stands still while a batch runs, though never for long.

        A batch gives up the GIL at each statement. Passing it to the loop and back that often costs both of them more
        than taking turns does.
        """
        self._pauses_loop = pauses_loop
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._idle_threads = threads
        self._batch_size = batch_size
        self._perform = perform
        self._waiting: deque[Job] = deque()
        self._current_batch: list[Job] | None = None  # the batch that began last, until it ends or stalls
        self._quiet_turns_left = 0
        self._stall_timer: asyncio.TimerHandle | None = None

    def submit(self, work: Callable[[Connection], T], alone: bool = False) -> asyncio.Future[T]:
        self.refuse_if_fuller_than(1.0)
        loop = asyncio.get_running_loop()
        job = Job(work, loop.create_future(), time.monotonic(), alone)
        self._waiting.append(job)
        self._dispatch_soon()
        return job.future

    def refuse_if_fuller_than(self, share: float) -> None:
        """Raise if the queue's length or its longest wait has reached this share of its limit."""
        waited = time.monotonic() - self._waiting[0].queued_at if self._waiting else 0.0
        if len(self._waiting) >= share * MAX_WAITING or waited > share * MAX_WAIT_SECONDS:
            raise Unavailable("The server is overloaded. Try again shortly.", retry_after=5)

    def close(self) -> None:
        self._threads.shutdown()

    def _dispatch_soon(self) -> None:
        """Wait until the requests that have already arrived are read, so that they share a batch."""
        if not self._quiet_turns_left:
            asyncio.get_running_loop().call_soon(self._count_quiet_turn)
        self._quiet_turns_left = QUIET_TURNS

    def _count_quiet_turn(self) -> None:
        self._quiet_turns_left -= 1
        if self._quiet_turns_left and 0 < len(self._waiting) < self._batch_size:
            asyncio.get_running_loop().call_soon(self._count_quiet_turn)
        else:
            self._quiet_turns_left = 0
            self._dispatch()

    def _dispatch(self) -> None:
        if self._idle_threads and self._waiting and self._current_batch is None:
            sharing = len(list(takewhile(lambda job: not job.alone, islice(self._waiting, self._batch_size))))
            self._current_batch = [self._waiting.popleft() for _ in range(sharing or 1)]
            self._idle_threads -= 1
            self._stall_timer = asyncio.get_running_loop().call_later(STALL_SECONDS, self._on_stall)
            running = self._threads.submit(self._run, self._current_batch)
            if self._pauses_loop:
                wait([running], LONGEST_PAUSE_SECONDS)

    def _on_stall(self) -> None:
        self._current_batch = None
        self._dispatch()

    def _run(self, jobs: list[Job]) -> None:
        try:
            self._perform(jobs)
        except Exception as error:
            for job in jobs:
                job.error = error
        jobs[0].future.get_loop().call_soon_threadsafe(self._finish, jobs)

    def _finish(self, jobs: list[Job]) -> None:
        self._idle_threads += 1
        if jobs is self._current_batch:
            self._current_batch = None
            if self._stall_timer:
                self._stall_timer.cancel()
        self._waiting.extendleft(job for job in reversed(jobs) if isinstance(job.error, RowLocked))
        for job in jobs:
            if job.future.cancelled() or isinstance(job.error, RowLocked):
                continue
            if job.error:
                job.future.set_exception(job.error)
            else:
                job.future.set_result(job.value)
        self._dispatch_soon()
