"""Starts a worker's threads, and stops them cleanly.

There are three threads, so that neither a slow server nor a long build delays the games or the heartbeats. One runs the
`LeaseLoop`, one runs the `Reporter`, and the one that called `Worker.run` collects finished pairs from the `GamePool`.
"""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TypeAlias

from platformdirs import user_state_path
from pydantic import ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.fields import printable
from thetatune.protocol.validation_errors import describe_errors
from thetatune_worker.client.api import Api
from thetatune_worker.client.connection import Connection
from thetatune_worker.client.outbox import Outbox
from thetatune_worker.client.reporter import Reporter
from thetatune_worker.games.pgn_file import PgnFile
from thetatune_worker.games.pool import FailedPair, GamePool, PlayedPair
from thetatune_worker.run_loop.loop import LeaseLoop
from thetatune_worker.run_loop.pair_queue import PairQueue
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.status import WorkerStatus

_LAST_LEASE_SECONDS = 2.0  # how long a stop waits for a lease request in flight, so as to release that lease
_LAST_REPORT_SECONDS = 6.0  # schedulers leave at least 10 s between SIGTERM and SIGKILL

_Event: TypeAlias = PlayedPair | FailedPair | Exception | None  # None: stop


class Worker:
    def __init__(
        self,
        settings: WorkerSettings,
        say: Callable[[str], object] = lambda _: None,
        on_token_accepted: Callable[[], object] = lambda: None,
    ) -> None:
        """`say` gets messages for the user, from any thread. `on_token_accepted` is called at most once."""
        self._on_token_accepted = on_token_accepted
        self._settings = settings
        self._listener = say
        self._events: queue.SimpleQueue[_Event] = queue.SimpleQueue()  # unlike `Queue`, safe in a signal handler
        self._stopping = threading.Event()
        self._started = time.monotonic()
        self._name = settings.name or ""
        self._components: tuple[LeaseLoop, PairQueue, Reporter] | None = None
        self.running = True  # until `run` has ended

    def run(self) -> None:
        """Play until `stop` is called or a time limit is reached.

        Before returning, end the engines, report the finished pairs and release the others.
        """
        try:
            with ExitStack() as stack:
                self._run(stack)
        finally:
            self.running = False

    def stop(self) -> None:
        """Ask the worker to stop, without waiting for it. Safe in any thread, and in a signal handler."""
        self._events.put(None)

    @contextmanager
    def background(self) -> Iterator[None]:
        """Run in a thread during the `with` block. If an error ended the worker, leaving the block raises it."""
        errors: list[Exception] = []
        thread = _start_thread("worker", self.run, errors.append)
        try:
            yield
        finally:
            self.stop()
            thread.join()
        if errors:
            raise errors[0]

    def status(self) -> WorkerStatus:
        seconds = time.monotonic() - self._started
        if self._components is None:
            return WorkerStatus(self._name, "Starting", seconds)
        lease_loop, pair_queue, reporter = self._components
        activity = "Stopping" if self._stopping.is_set() else lease_loop.activity
        counts = (pair_queue.played, pair_queue.faults, reporter.unsent, pair_queue.core_seconds)
        return WorkerStatus(self._name, activity, seconds, *counts)

    def _run(self, stack: ExitStack) -> None:
        settings = self._settings
        connection = stack.enter_context(closing(Connection(settings.server, settings.token, wait=settings.wait)))
        pgn = stack.enter_context(closing(PgnFile(settings.pgn))) if settings.pgn else None
        folder = settings.folder or user_state_path("thetatune") / "outbox"
        outbox = stack.enter_context(closing(Outbox(folder, connection.address, settings.token, self._say)))
        self._name = settings.name or outbox.worker_name
        api = Api(connection)
        pool = stack.enter_context(GamePool(0, self._events.put))
        reporter = Reporter(
            api,
            outbox,
            self._say,
            lambda held_lease: pair_queue.drop(held_lease),
            dedicated=settings.run_id is not None,
        )
        pair_queue: PairQueue = PairQueue(pool, reporter, self._say)
        try:
            lease_loop = LeaseLoop(settings, self._name, api, reporter, pair_queue, self._stopping, self._say)
        except ValidationError as error:
            raise ThetatuneError(f"The worker's {describe_errors(error.errors())[0]}.") from None
        stack.callback(lease_loop.close)
        self._components = lease_loop, pair_queue, reporter

        def lease_then_stop() -> None:
            lease_loop.run(self._on_token_accepted)
            self.stop()

        reporter_thread = _start_thread("reporter", reporter.serve, self._events.put)
        leasing_thread = _start_thread("leasing", lease_then_stop, self._events.put)
        try:
            self._collect(pair_queue, pgn)
        finally:
            self._stopping.set()
            with pair_queue.changed:
                pair_queue.changed.notify_all()
            pool.close()
            leasing_thread.join(_LAST_LEASE_SECONDS)
            try:
                while not self._events.empty():
                    if isinstance(event := self._events.get(), PlayedPair):
                        self._record_outcome(event, pair_queue, pgn)
            finally:
                reporter.shut_down()
                reporter_thread.join(_LAST_REPORT_SECONDS)
                if reporter.unsent:
                    self._say(f"{reporter.unsent:,} unsent result(s) are kept for this worker's next start.")

    def _collect(self, pair_queue: PairQueue, pgn: PgnFile | None) -> None:
        deadline = self._started + (math.inf if self._settings.max_seconds is None else self._settings.max_seconds)
        while (left := deadline - time.monotonic()) > 0:
            try:
                event = self._events.get(timeout=min(left, 0.5))  # on Windows, Ctrl-C arrives only between waits
            except queue.Empty:
                continue
            if event is None:
                return
            if isinstance(event, Exception):
                raise event
            self._record_outcome(event, pair_queue, pgn)
        self._say("Stopping: the running time is up.")

    def _record_outcome(self, outcome: PlayedPair | FailedPair, pair_queue: PairQueue, pgn: PgnFile | None) -> None:
        pair_queue.record_outcome(outcome)
        if pgn and isinstance(outcome, PlayedPair):
            pgn.append(outcome.pgn)

    def _say(self, text: str) -> None:
        self._listener(printable(text))


def _start_thread(name: str, job: Callable[[], None], failed: Callable[[Exception], None]) -> threading.Thread:
    """Start a daemon thread, so that a job that is stuck on a silent server doesn't keep the process alive."""

    def guarded() -> None:
        try:
            job()
        except Exception as error:
            failed(error)

    thread = threading.Thread(target=guarded, name=name, daemon=True)
    thread.start()
    return thread
