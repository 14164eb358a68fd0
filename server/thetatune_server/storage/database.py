"""Runs requests' work in transactions, off the event loop, and refuses what would have to queue for long."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from thetatune_server.refusals import Unavailable
from thetatune_server.storage.engines import driver_message, execute, open_engine, reading, writing

P = ParamSpec("P")
T = TypeVar("T")

MAX_WAITING = 1000  # jobs in one lane
MAX_WAIT_SECONDS = 15.0
MAX_BATCH = 64
READERS = 3
READ_PATIENCE_SECONDS = 0.2  # pages drawn side by side finish no sooner, and crowd out the writer
POSTGRESQL_WRITERS = 4

log = logging.getLogger("thetatune.database")


@dataclass
class _Job:
    work: Callable[[Connection], Any]
    future: asyncio.Future[Any]
    queued_at: float
    value: Any = None
    error: BaseException | None = None


class _Lane:
    """A bounded queue with its own threads, so that one kind of work can't starve another."""

    def __init__(
        self, name: str, threads: int, batch: int, perform: Callable[[list[_Job]], None], eager: bool = True
    ) -> None:
        """A lane that isn't eager adds a thread only for a job that has waited, and so leaves others the CPU."""
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._size = self._idle = threads
        self._patience = 0.0 if eager else READ_PATIENCE_SECONDS
        self._batch = batch
        self._perform = perform
        self._waiting: deque[_Job] = deque()

    def submit(self, work: Callable[[Connection], T]) -> asyncio.Future[T]:
        now = time.monotonic()
        if len(self._waiting) >= MAX_WAITING or (self._waiting and now - self._waiting[0].queued_at > MAX_WAIT_SECONDS):
            raise Unavailable("The server is overloaded. Try again shortly.", retry_after=5)
        loop = asyncio.get_running_loop()
        job = _Job(work, loop.create_future(), now)
        self._waiting.append(job)
        loop.call_soon(self._dispatch)  # not at once: requests that arrived together then share a batch
        if self._patience:
            loop.call_later(1.1 * self._patience, self._dispatch)
        return job.future

    def close(self) -> None:
        self._threads.shutdown()

    def _dispatch(self) -> None:
        while self._idle and self._waiting:
            if self._idle < self._size and time.monotonic() - self._waiting[0].queued_at < self._patience:
                return
            jobs = [self._waiting.popleft() for _ in range(min(self._batch, len(self._waiting)))]
            self._idle -= 1
            self._threads.submit(self._run, jobs)

    def _run(self, jobs: list[_Job]) -> None:
        try:
            self._perform(jobs)
        except Exception as error:
            for job in jobs:
                job.error = error
        jobs[0].future.get_loop().call_soon_threadsafe(self._finish, jobs)

    def _finish(self, jobs: list[_Job]) -> None:
        self._idle += 1
        for job in jobs:
            if job.future.cancelled():
                continue
            if job.error:
                job.future.set_exception(job.error)
            else:
                job.future.set_result(job.value)
        asyncio.get_running_loop().call_soon(self._dispatch)


class Database:
    """Work is a plain function whose first argument is a connection. If it raises, nothing that it did is kept.

    SQLite has one writer, which commits all the jobs that waited for it with one sync of the disk.
    """

    def __init__(self, url: str) -> None:
        self.engine = open_engine(url, connections=READERS + POSTGRESQL_WRITERS + 1)
        self._sqlite = self.engine.dialect.name == "sqlite"
        driver = self.engine.dialect.loaded_dbapi
        self._outages = (driver.OperationalError, driver.InterfaceError)
        write, read = partial(self._transact, writing), partial(self._transact, reading)
        self._writes = _Lane("write", *((1, MAX_BATCH) if self._sqlite else (POSTGRESQL_WRITERS, 1)), write)
        self._reads = _Lane("read", READERS, 1, read, eager=False)
        self._lookups = _Lane("lookup", 1, MAX_BATCH, read)

    async def write(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Returns once the changes are on disk."""
        return await self._writes.submit(lambda db: work(db, *args, **kwargs))

    async def read(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._reads.submit(lambda db: work(db, *args, **kwargs))

    async def look_up(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """A read of a row or two, which must not wait behind a replay or a large page."""
        if not self._sqlite:
            return await self._lookups.submit(lambda db: work(db, *args, **kwargs))
        # SQLite's readers never wait for its writer, and this takes less time than handing it to a thread.
        job = _Job(lambda db: work(db, *args, **kwargs), asyncio.get_running_loop().create_future(), 0.0)
        self._transact(reading, [job])
        return cast(T, job.value)

    def close(self) -> None:
        for lane in (self._writes, self._reads, self._lookups):
            lane.close()
        self.engine.dispose()

    def _transact(self, begin: Callable[..., Any], jobs: list[_Job], may_retry: bool = True) -> None:
        committing = False
        try:
            with begin(self.engine) as db:
                if len(jobs) == 1:
                    jobs[0].value = jobs[0].work(db)
                else:
                    for job in jobs:
                        self._attempt(db, job)
                committing = True
        except Exception as error:
            if not self._is_outage(error):
                raise
            if not self._sqlite:
                self.engine.dispose()  # after a restart of PostgreSQL every pooled connection is dead
                if may_retry and not committing:
                    self._transact(begin, jobs, may_retry=False)
                    return
            log.error("The database refused: %s", said := driver_message(error))
            cause = "can't write to its disk" if "disk" in said or "No space" in said else "is unavailable"
            raise Unavailable(f"The database {cause}. Try again shortly.", retry_after=2) from None

    def _attempt(self, db: Connection, job: _Job) -> None:
        """One job of a batch, whose failure leaves the others as they are."""
        execute(db, "SAVEPOINT job")
        try:
            job.value, job.error = job.work(db), None
        except Exception as error:
            if self._is_outage(error):
                raise
            job.error = error
            execute(db, "ROLLBACK TO job")
        execute(db, "RELEASE job")

    def _is_outage(self, error: Exception) -> bool:
        return isinstance(error.orig if isinstance(error, DBAPIError) else error, self._outages)
