"""Runs requests' work in transactions, off the event loop."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from thetatune_server.errors import Unavailable
from thetatune_server.storage.connections import driver_message, execute, open_engine, reading, writing
from thetatune_server.storage.job_queue import Job, JobQueue
from thetatune_server.storage.prepared import MUST_NOT_WAIT, RowLocked

P = ParamSpec("P")
T = TypeVar("T")
_Begin = Callable[[Engine], AbstractContextManager[Connection]]

MAX_BATCH = 64  # PostgreSQL tracks this many savepoints cheaply
THREADS = 3  # of a lane
_LOCK_NOT_AVAILABLE = "55P03"

log = logging.getLogger("thetatune.database")


class Database:
    """Work is a plain function whose first argument is a connection. If it raises, nothing that it did is kept.

    Jobs that have waited together share a transaction, and one sync of the disk. Work may be run again after a
    rollback, so it changes nothing but the database.
    """

    def __init__(self, url: str) -> None:
        self.engine = open_engine(url, connections=3 * THREADS + 1)
        self._sqlite = self.engine.dialect.name == "sqlite"
        self._driver = self.engine.dialect.loaded_dbapi
        write = partial(self._transact, writing)
        self._brief_writes = JobQueue("brief", 1 if self._sqlite else THREADS, MAX_BATCH, write)
        # In a batch, a purge would keep the others' runs locked as long as its own.
        self._writes = self._brief_writes if self._sqlite else JobQueue("write", THREADS, 1, write)
        self._reads = JobQueue("read", THREADS, 1, partial(self._transact, reading))
        self._lookups = JobQueue("lookup", 1, MAX_BATCH, partial(self._transact, Engine.connect))

    async def write(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Returns once the changes are on disk."""
        return await self._writes.submit(lambda db: work(db, *args, **kwargs))

    async def write_briefly(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`write`, for the small changes that workers ask for all the time."""
        return await self._brief_writes.submit(lambda db: work(db, *args, **kwargs))

    def refuse_new_work_if_behind(self) -> None:
        """An overloaded server stops handing out pairs first, which leaves it room to take their results."""
        self._brief_writes.refuse_past(0.5)

    async def read(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._reads.submit(lambda db: work(db, *args, **kwargs))

    async def look_up(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """A read of a row or two, which must not wait behind a replay or a large page. It has no snapshot."""
        if not self._sqlite:
            return await self._lookups.submit(lambda db: work(db, *args, **kwargs))
        # SQLite's readers never wait for its writer, and this takes less time than handing it to a thread.
        job = Job(lambda db: work(db, *args, **kwargs), asyncio.get_running_loop().create_future(), 0.0)
        self._transact(Engine.connect, [job])
        return cast(T, job.value)

    def close(self) -> None:
        for lane in (self._brief_writes, self._writes, self._reads, self._lookups):
            lane.close()
        self.engine.dispose()

    def _transact(self, begin: _Begin, jobs: list[Job], may_retry: bool = True) -> None:
        committing = False
        try:
            with begin(self.engine) as db:
                db.info[MUST_NOT_WAIT] = False
                if len(jobs) == 1:
                    jobs[0].value, jobs[0].error = jobs[0].work(db), None
                else:
                    self._together(db, jobs, writes=begin is writing)
                committing = True
        except Exception as error:
            outage = isinstance(_cause(error), (self._driver.OperationalError, self._driver.InterfaceError))
            if len(jobs) > 1 and (not outage or getattr(_cause(error), "sqlstate", None) == _LOCK_NOT_AVAILABLE):
                self._one_by_one(begin, jobs)
                return
            if not outage:
                raise
            if not self._sqlite:
                self.engine.dispose()  # after a restart of PostgreSQL every pooled connection is dead
                if may_retry and not committing:
                    self._transact(begin, jobs, may_retry=False)
                    return
            log.error("The database refused: %s", said := driver_message(error))
            cause = "can't write to its disk" if "disk" in said or "No space" in said else "is unavailable"
            raise Unavailable(f"The database {cause}. Try again shortly.", retry_after=2) from None

    def _together(self, db: Connection, jobs: list[Job], writes: bool) -> None:
        for place, job in enumerate(jobs):
            self._attempt(db, job, undoable=writes)
            if isinstance(job.error, RowLocked):  # the rest would mostly meet the same batch, which may want our runs
                for later in jobs[place:]:
                    later.error = job.error
                return
            if place == 0 and writes and not self._sqlite:
                _stop_waiting(db)

    def _attempt(self, db: Connection, job: Job, undoable: bool) -> None:
        """One job of a batch, whose refusal leaves the others as they are."""
        if undoable:
            execute(db, "SAVEPOINT job")
        try:
            job.value, job.error = job.work(db), None
        except Exception as error:
            if isinstance(_cause(error), self._driver.Error):
                raise
            job.error = error
            if undoable:
                execute(db, "ROLLBACK TO job")
        if undoable:
            execute(db, "RELEASE job")

    def _one_by_one(self, begin: _Begin, jobs: list[Job]) -> None:
        """After the database has refused a statement of a batch. It may say so late, while another job is at work."""
        for job in jobs:
            try:
                self._transact(begin, [job])
            except Exception as error:
                job.error = error


def _stop_waiting(db: Connection) -> None:
    """It holds locks now, in no fixed order. A taken run ends the batch; any other row, seldom, undoes it."""
    db.info[MUST_NOT_WAIT] = True
    execute(db, "SET LOCAL lock_timeout = '20ms'")


def _cause(error: Exception) -> BaseException | None:
    return error.orig if isinstance(error, DBAPIError) else error
