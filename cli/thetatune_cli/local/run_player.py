"""Plays one run to its end on this machine, and shows its progress."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from thetatune.protocol.views import RunStatus, RunSummary
from thetatune.stats.match import FEWEST_PAIRS
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.output import counted, print_note
from thetatune_cli.terminal.progress import Progress
from thetatune_cli.terminal.run_report import elo_text
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.worker import Worker

_POLL_SECONDS = 0.5  # each poll takes CPU time from the games
_LAST_POLL_SECONDS = 0.1
_LAST_PAIRS = 8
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
    try:
        yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@dataclass(frozen=True)
class _Stage:
    title: str
    done: int
    total: int
    detail: str


def _stage(run: RunSummary) -> _Stage | None:
    """The stage that the run is in, tuning or verifying, or None if it has ended."""
    if run.status.ended:
        return None
    notes = ["paused"] * (run.status is RunStatus.PAUSED)
    if (match := run.verification) and (run.status is RunStatus.VERIFYING or run.pairs_done == run.pairs):
        notes += [f"Elo {elo_text(match)}"] * (match.pairs >= FEWEST_PAIRS)
        if match.sprt:
            notes.append(f"LLR {match.sprt.llr:.2f} ({match.sprt.lower:.2f}, {match.sprt.upper:.2f})")
        return _Stage("Verifying", match.pairs, match.pairs_planned, ", ".join(notes))
    notes += [f"{run.games_per_minute:,.0f} games a minute"] * (run.games_per_minute > 0 and not notes)
    notes += [counted(run.faults, "fault")] * (run.faults > 0)
    return _Stage("Tuning", run.pairs_done, run.pairs, ", ".join(notes))


class RunPlayer:
    """Runs a worker in the background, and polls the server for the run's progress."""

    def __init__(self, client: Client, run_id: int, settings: WorkerSettings, interruption: Interruption) -> None:
        self._client = client
        self._run_id = run_id
        self._interruption = interruption
        self._log: Callable[[str], None] = print_note
        self._worker = Worker(settings, lambda line: self._log(line))

    def play(self) -> None:
        """Play until the run ends or a signal arrives. If the worker fails, raise its error."""
        with self._worker.background():
            stage = _stage(self._summary())
            while stage and self._is_playing():
                stage = self._show_stage(stage)

    def _show_stage(self, first: _Stage) -> _Stage | None:
        """Show the progress of one stage until it ends, and return the next stage."""
        note = f"Dashboard: {self._client.page(self._run_id)}"
        stage: _Stage | None = first
        with Progress(first.title, first.total, first.done, note) as progress:
            self._log = progress.log
            while stage and stage.title == first.title and self._is_playing():
                progress.update(stage.done, stage.detail, stage.total)
                time.sleep(_POLL_SECONDS if stage.total - stage.done > _LAST_PAIRS else _LAST_POLL_SECONDS)
                stage = _stage(self._summary())
            self._log = print_note
            last = self._summary()
            if first.title == "Tuning":
                progress.update(last.pairs_done, "", last.pairs)
            elif match := last.verification:  # an SPRT can end before its planned pairs
                progress.update(match.pairs, "", match.pairs if match.status == "finished" else match.pairs_planned)
        return stage

    def _is_playing(self) -> bool:
        return self._worker.running and self._interruption.signal is None

    def _summary(self) -> RunSummary:
        return self._client.get(RunSummary, f"runs/{self._run_id}/summary")
