"""Plays one run to its end on this machine, and shows its progress."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from thetatune.protocol.views import RunSummary
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.run_progress import RunProgress
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.system.console import treat_console_close_as_sigterm
from thetatune_worker.worker import Worker

# Each poll takes CPU time from the games. Without a terminal, progress is printed far less often than this anyway.
_POLL_SECONDS, _POLL_SECONDS_WITHOUT_TERMINAL = 1.0, 2.5
_CHECK_SECONDS = 0.05
# `timeout` and `make` forward a signal that the whole process group has already had. Ignore a repeat this soon.
_DUPLICATE_SIGNAL_SECONDS = 1.0


@dataclass
class Interruption:
    signal: int | None = None
    at: float = 0.0


@contextmanager
def catch_stop_signals() -> Iterator[Interruption]:
    """Record the first stop signal, so that the caller can stop cleanly. A second one ends the process at once."""
    interruption = Interruption()

    def handle(number: int, _: FrameType | None) -> None:
        if interruption.signal is None:
            interruption.signal, interruption.at = number, time.monotonic()
        elif time.monotonic() > interruption.at + _DUPLICATE_SIGNAL_SECONDS:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in numbers}
    treat_console_close_as_sigterm()
    try:
        yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def play_run(client: Client, run_id: int, settings: WorkerSettings, interruption: Interruption) -> None:
    """Run a worker in the background until the run ends or a signal arrives. If the worker fails, raise its error."""
    progress = RunProgress(f"Dashboard: {client.page(run_id)}")
    worker = Worker(settings, progress.log)
    with worker.background(), progress:
        while True:
            activity = worker.status().activity
            run = client.get(RunSummary, f"runs/{run_id}/summary")
            progress.show(run)
            if run.status.ended or not worker.running or interruption.signal is not None:
                return
            _wait_for_news(worker, activity, interruption)


def _wait_for_news(worker: Worker, activity: str, interruption: Interruption) -> None:
    """The worker hears first that a run has begun to be played or has ended, so a change in it cuts the wait short."""
    seconds = _POLL_SECONDS if sys.stderr.isatty() or activity.startswith("Idle") else _POLL_SECONDS_WITHOUT_TERMINAL
    for _ in range(round(seconds / _CHECK_SECONDS)):
        time.sleep(_CHECK_SECONDS)
        if worker.status().activity != activity or not worker.running or interruption.signal is not None:
            return
