"""A worker, from its start to its clean stop.

Three threads share the work, so that neither a slow server nor a long build holds up the games or the heartbeats:
one leases, one carries reports to the server, and the one that called `run` takes each finished pair from the pool.
"""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import BinaryIO, TypeAlias

from platformdirs import user_state_path
from pydantic import ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.fields import printable
from thetatune.protocol.validation_errors import describe_errors
from thetatune_worker.client.api import Api
from thetatune_worker.client.connection import Connection
from thetatune_worker.client.outbox import Outbox
from thetatune_worker.client.reporter import Reporter
from thetatune_worker.games.pool import Failed, GamePool, Played
from thetatune_worker.leasing.loop import LeaseLoop
from thetatune_worker.leasing.pair_queue import PairQueue
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.status import Status

_LAST_LEASE_SECONDS = 2.0  # how long a stop waits for a lease that is on its way, to give it back
_LAST_REPORT_SECONDS = 6.0  # well within the 10 s and more that schedulers leave between SIGTERM and SIGKILL

_Event: TypeAlias = Played | Failed | Exception | None  # None: stop


class Worker:
    def __init__(
        self,
        settings: WorkerSettings,
        say: Callable[[str], object] = lambda _: None,
        admitted: Callable[[], object] = lambda: None,
    ) -> None:
        """`say` gets plain text for a person to read, on any thread. `admitted` hears that the token was accepted."""
        self._admitted = admitted
        self._settings = settings
        self._listener = say
        self._events: queue.SimpleQueue[_Event] = queue.SimpleQueue()  # the one queue that a signal handler may use
        self._stopping = threading.Event()
        self._started = time.monotonic()
        self._name = settings.name or ""
        self._parts: tuple[LeaseLoop, PairQueue, Reporter] | None = None
        self.running = True  # until `run` has ended

    def run(self) -> None:
        """Play until `stop` or a limit ends it. Then report what is finished, give back the rest, end the engines."""
        try:
            with ExitStack() as stack:
                self._run(stack)
        finally:
            self.running = False

    def stop(self) -> None:
        """Returns at once. Safe in any thread, and in a signal handler."""
        self._events.put(None)

    @contextmanager
    def background(self) -> Iterator[None]:
        """Run in a thread while the block lasts. An error that ended the worker is raised on leaving."""
        errors: list[Exception] = []
        thread = _start("worker", self.run, errors.append)
        try:
            yield
        finally:
            self.stop()
            thread.join()
        if errors:
            raise errors[0]

    def status(self) -> Status:
        seconds = time.monotonic() - self._started
        if self._parts is None:
            return Status(self._name, "Starting", seconds)
        leasing, hand, courier = self._parts
        activity = "Stopping" if self._stopping.is_set() else leasing.activity
        counts = (hand.played, hand.faults, courier.unsent, hand.core_seconds)
        return Status(self._name, activity, seconds, *counts)

    def _run(self, stack: ExitStack) -> None:
        settings = self._settings
        connection = stack.enter_context(closing(Connection(settings.server, settings.token, wait=settings.wait)))
        pgn = self._open_pgn(stack)
        folder = settings.folder or user_state_path("thetatune") / "outbox"
        outbox = stack.enter_context(closing(Outbox(folder, connection.address, settings.token, self._say)))
        self._name = settings.name or outbox.seat_name
        api = Api(connection)
        pool = stack.enter_context(GamePool(0, self._events.put))
        courier = Reporter(
            api, outbox, self._say, lambda holding: hand.drop(holding), own_run=settings.run_id is not None
        )
        hand: PairQueue = PairQueue(pool, courier, self._say)
        try:
            leasing = LeaseLoop(settings, self._name, api, courier, hand, self._stopping, self._say)
        except ValidationError as error:
            raise ThetatuneError(f"The worker's {describe_errors(error.errors())[0]}.") from None
        stack.callback(leasing.close)
        self._parts = leasing, hand, courier

        def lease_then_stop() -> None:
            leasing.run(self._admitted)
            self.stop()

        courier_thread = _start("courier", courier.serve, self._events.put)
        leasing_thread = _start("leasing", lease_then_stop, self._events.put)
        try:
            self._collect(hand, pgn)
        finally:
            self._stopping.set()
            with hand.changed:
                hand.changed.notify_all()
            pool.close()
            leasing_thread.join(_LAST_LEASE_SECONDS)
            try:
                while not self._events.empty():
                    if isinstance(event := self._events.get(), Played):
                        self._settle(event, hand, pgn)
            finally:
                courier.retire()
                courier_thread.join(_LAST_REPORT_SECONDS)
                if courier.unsent:
                    self._say(f"{courier.unsent:,} unsent result(s) are kept for this worker's next start.")

    def _collect(self, hand: PairQueue, pgn: BinaryIO | None) -> None:
        deadline = self._started + (math.inf if self._settings.max_seconds is None else self._settings.max_seconds)
        while (left := deadline - time.monotonic()) > 0:
            try:
                event = self._events.get(timeout=min(left, 0.5))  # on Windows only the timeout lets Ctrl-C in
            except queue.Empty:
                continue
            if event is None:
                return
            if isinstance(event, Exception):
                raise event
            self._settle(event, hand, pgn)
        self._say("Stopping: the running time is up.")

    def _settle(self, outcome: Played | Failed, hand: PairQueue, pgn: BinaryIO | None) -> None:
        hand.settle(outcome)
        if pgn and isinstance(outcome, Played):
            try:
                pgn.write(outcome.pgn.encode())
            except OSError as error:
                raise self._pgn_error(error) from None

    def _open_pgn(self, stack: ExitStack) -> BinaryIO | None:
        try:  # unbuffered, so that a pair is one write and several workers can share the file
            return stack.enter_context(self._settings.pgn.open("ab", buffering=0)) if self._settings.pgn else None
        except OSError as error:
            raise self._pgn_error(error) from None

    def _pgn_error(self, error: OSError) -> ThetatuneError:
        return ThetatuneError(f"{self._settings.pgn}: can't write the games there: {error.strerror}. Check --pgn.")

    def _say(self, text: str) -> None:
        self._listener(printable(text))


def _start(name: str, job: Callable[[], None], failed: Callable[[Exception], None]) -> threading.Thread:
    """A daemon, so that one that is stuck on a silent server doesn't keep the process alive."""

    def guarded() -> None:
        try:
            job()
        except Exception as error:
            failed(error)

    thread = threading.Thread(target=guarded, name=name, daemon=True)
    thread.start()
    return thread
