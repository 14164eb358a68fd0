"""A worker's status on standard error: live on a terminal, and otherwise a plain line from time to time."""

import sys
import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from thetatune.formatting import counted
from thetatune_worker.status import WorkerStatus

_FIRST_LINE_SECONDS = 10.0
_LONGEST_LINE_SECONDS = 600.0


class WorkerDisplay:
    """Never reads text as markup. Write errors are ignored, so that a closed terminal doesn't stop the worker."""

    def __init__(self, pairs_before: int) -> None:
        self._pairs_before = pairs_before
        self._next_line = _FIRST_LINE_SECONDS
        self._pairs_printed = 0
        console = Console(stderr=True)
        interactive = sys.stderr.isatty() and console.is_interactive
        self._live = Live(console=console, auto_refresh=False, transient=True) if interactive else None

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()

    def log(self, message: str) -> None:
        line = f"{time.strftime('%H:%M:%S')} {message}"
        with suppress(OSError):
            if self._live:
                self._live.console.print(Text(line), soft_wrap=True)
            else:
                print(f"{line}\n", end="", file=sys.stderr, flush=True)  # one write, since several threads log

    def update(self, status: WorkerStatus) -> None:
        if self._live:
            with suppress(OSError):
                self._live.update(Text.assemble((status.activity, "bold"), "\n", self.summary(status)), refresh=True)
        elif status.seconds >= self._next_line and status.pairs > self._pairs_printed:
            self._next_line = status.seconds + min(status.seconds, _LONGEST_LINE_SECONDS)
            self._pairs_printed = status.pairs
            self.log(self.summary(status))

    def summary(self, status: WorkerStatus) -> str:
        parts = [
            f"{counted(status.pairs, 'pair')} in {timedelta(seconds=round(status.seconds))}",
            f"{status.games_per_minute:,.1f} games a minute",
            f"{status.core_seconds / 3600:,.2f} core-hours",
        ]
        if status.faults:
            parts.append(f"{status.faults:,} lost to faults")
        if self._pairs_before:
            parts.append(f"{counted(self._pairs_before + status.pairs, 'pair')} in all")
        if status.unsent and status.activity.startswith("Waiting"):
            parts.append(f"{status.unsent:,} not yet sent")
        return f"Given by {status.name}: {', '.join(parts)}"
