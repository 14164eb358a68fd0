"""Runs requests' work in transactions, off the event loop."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from thetatune_server.errors import RowLocked, Unavailable
from thetatune_server.storage.connections import (
    driver_message,
    execute,
    open_engine,
    reading,
    write_transaction,
    writing,
)
from thetatune_server.storage.job_queue import Job, JobQueue
from thetatune_server.storage.unit_of_work import unit_of_work

P = ParamSpec("P")
T = TypeVar("T")
_Begin = Callable[[Engine], AbstractContextManager[Connection]]

MAX_BATCH = 32  # so that a batch ends well before it counts as stalled
THREADS = 3  # for each queue
VISITOR_THREADS = 1  # reading the largest run takes hundreds of megabytes
_LOCK_NOT_AVAILABLE = "55P03"

log = logging.getLogger("thetatune.database")


class Database:
    """Runs jobs. A job is a plain function whose first argument is a connection.

    If a job raises, its changes are rolled back. Jobs that wait in a queue together may run as a batch, which shares
    one transaction and one disk sync. A job may be run again after a rollback, so it must change nothing but the
    database.
    """

    def __init__(self, url: str) -> None:
        self.engine = open_engine(url, connections=3 * THREADS + VISITOR_THREADS + 1)
        self._sqlite = self.engine.dialect.name == "sqlite"
        self._driver = self.engine.dialect.loaded_dbapi
        write, batch = partial(self._transact, writing), partial(self._transact, self._writing_batch)
        self._batched_writes = JobQueue("batched", 1 if self._sqlite else THREADS, MAX_BATCH, batch, pauses_loop=True)
        # PostgreSQL can run other writes beside the batches, so a purge holds up only its own run.
        self._writes = self._batched_writes if self._sqlite else JobQueue("write", THREADS, 1, write)
        self._reads = JobQueue("read", THREADS, 1, partial(self._transact, reading))
        self._visitors_reads = JobQueue("visitors", VISITOR_THREADS, 1, partial(self._transact, reading))
        self._lookups = JobQueue("lookup", 1, MAX_BATCH, partial(self._transact, Engine.connect))
        self._kept: dict[int, Connection] = {}  # by thread

    async def write(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Returns once the changes are on disk."""
        return await self._writes.submit(lambda db: work(db, *args, **kwargs), alone=True)

    async def write_batched(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Like `write`, but batched: for the small, frequent changes that workers ask for."""
        return await self._batched_writes.submit(lambda db: work(db, *args, **kwargs))

    def refuse_new_work_if_behind(self) -> None:
        """Raise if the write queue is half full. Leases call this, so that reports still fit under overload."""
        self._batched_writes.refuse_if_fuller_than(0.5)

    async def read(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._reads.submit(lambda db: work(db, *args, **kwargs))

    async def read_for_visitor(self, work: Callable[[Connection], T]) -> T:
        """Like `read`, in a queue of its own, so that visitors can't delay the reads of tuners and workers."""
        return await self._visitors_reads.submit(work)

    async def look_up(self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Read a row or two, without a snapshot and without waiting behind a replay or a large page."""
        if not self._sqlite:
            return await self._lookups.submit(lambda db: work(db, *args, **kwargs))
        # Run it on the event loop: SQLite's readers never wait for its writer, and the read takes less time than
        # handing it to a thread.
        job = Job(lambda db: work(db, *args, **kwargs), asyncio.get_running_loop().create_future(), 0.0)
        self._transact(self._kept_connection, [job])
        return cast(T, job.value)

    @contextmanager
    def _kept_connection(self, engine: Engine) -> Iterator[Connection]:
        """This thread's own, since taking one from the pool and setting up its cursors costs more than a small job."""
        db = self._kept.pop(thread := threading.get_ident(), None) or engine.connect()
        try:
            yield db
        except BaseException:
            db.close()  # it may be broken
            raise
        self._kept[thread] = db

    @contextmanager
    def _writing_batch(self, engine: Engine) -> Iterator[Connection]:
        with self._kept_connection(engine) as db, write_transaction(db):
            yield db

    def close(self) -> None:
        for queue in (self._batched_writes, self._writes, self._reads, self._visitors_reads, self._lookups):
            queue.close()
        for db in self._kept.values():
            db.close()
        self.engine.dispose()

    def _transact(self, begin: _Begin, jobs: list[Job], may_retry: bool = True) -> None:
        committing = False
        try:
            with begin(self.engine) as db:
                if len(jobs) == 1:
                    jobs[0].value, jobs[0].error = jobs[0].work(db), None
                else:
                    self._run_batch(db, jobs)
                if work := unit_of_work(db):
                    work.save_all()  # an outage here is still safe to retry
                committing = True
        except Exception as error:
            outage = isinstance(_cause(error), (self._driver.OperationalError, self._driver.InterfaceError))
            if len(jobs) > 1 and (not outage or getattr(_cause(error), "sqlstate", None) == _LOCK_NOT_AVAILABLE):
                self._run_separately(begin, jobs)
                return
            if not outage:
                raise
            if not self._sqlite:
                self.engine.dispose()  # after a restart of PostgreSQL every pooled connection is dead
                if may_retry and not committing:
                    self._transact(begin, jobs, may_retry=False)
                    return
            log.error("The database refused: %s", message := driver_message(error))
            cause = "can't write to its disk" if "disk" in message or "No space" in message else "is unavailable"
            raise Unavailable(f"The database {cause}. Try again shortly.", retry_after=2) from None

    def _run_batch(self, db: Connection, jobs: list[Job]) -> None:
        """Raises if a job fails in a way that only a rollback can undo."""
        work = unit_of_work(db)
        for index, job in enumerate(jobs):
            try:
                job.value, job.error = job.work(db), None
            except RowLocked as error:  # requeue the rest too: they would mostly meet the same locks
                for later in jobs[index:]:
                    later.error = error
                return
            except Exception as error:
                if isinstance(_cause(error), self._driver.Error) or (work and not work.undo_job()):
                    raise
                job.error = error
            if work:
                work.end_job()
            if work and index == 0 and not self._sqlite:
                # A batch takes its locks in no fixed order, and could deadlock with another. So from here on, a locked
                # run ends the batch early. Any other locked row, which is rare, rolls the batch back.
                work.may_wait_for_locks = False
                execute(db, "SET LOCAL lock_timeout = '20ms'")

    def _run_separately(self, begin: _Begin, jobs: list[Job]) -> None:
        """Run each job of a failed batch in a transaction of its own."""
        for job in jobs:
            try:
                self._transact(begin, [job])
            except Exception as error:
                job.error = error


def _cause(error: Exception) -> BaseException | None:
    return error.orig if isinstance(error, DBAPIError) else error
