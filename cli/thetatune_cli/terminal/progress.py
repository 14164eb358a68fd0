"""Progress on standard error: a bar on a terminal, and otherwise a plain line from time to time."""

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

from thetatune_cli.terminal.output import sanitise

if TYPE_CHECKING:  # Rich is slow to import, and only a terminal needs it
    from rich.console import RenderableType
    from rich.live import Live

_NO_WAIT_SECONDS = 1.0
_FIRST_LINE_SECONDS = 5.0
_LINE_SECONDS = 60.0  # the interval between plain lines grows up to this


class Progress:
    def __init__(self, title: str, total: int | None, done: int = 0, note: str = "", unit: str = "pairs") -> None:
        """If `total` is None, the time left is not shown."""
        self._title, self._note, self._unit = sanitise(title), sanitise(note), unit
        self._total, self._done, self._detail = total, done, ""
        self._first: tuple[int, float] | None = None  # the count and the time that the rate is measured from
        self._started = self._advanced = time.monotonic()
        self._next_line = self._started + _FIRST_LINE_SECONDS
        self._printed: int | None = None
        self._live: Live | None = None

    def __enter__(self) -> Self:
        self._live = self._live_display() if sys.stderr.isatty() else None
        if self._live is not None:
            self._live.start(refresh=True)
        else:
            if self._note:
                self.log(self._note)
            self._print_line()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.stop()
        elif self._printed != self._done:
            self._print_line()

    def update(self, done: int, detail: str | None = None, total: int | None = None) -> None:
        now = time.monotonic()
        if done != self._done:
            if self._first is None:  # the rate leaves out a wait for the first result, which may be a build's
                self._first = (done, now) if now > self._started + _NO_WAIT_SECONDS else (self._done, self._started)
            self._done, self._advanced = done, now
        if detail is not None:
            self._detail = detail
        if total is not None:
            self._total = total
        if self._live is None and now >= self._next_line:
            self._next_line = now + min(max(_FIRST_LINE_SECONDS, (now - self._started) / 4), _LINE_SECONDS)
            self._print_line()

    def log(self, message: str) -> None:
        """Print a message above the bar."""
        if self._live is not None:
            self._live.console.print(sanitise(message), soft_wrap=True, markup=False, emoji=False, highlight=False)
        else:
            print(sanitise(message), file=sys.stderr, flush=True)

    def _print_line(self) -> None:
        self._printed = self._done
        self.log(f"{self._title}: {self._status()}")

    def _live_display(self) -> "Live | None":
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        # By default Rich would redirect standard output to this console, and so to standard error.
        return (
            Live(console=console, get_renderable=self._render, redirect_stdout=False)
            if console.is_interactive
            else None
        )

    def _render(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        bar = Table.grid(padding=(0, 1))
        bar.add_row(Text(self._title, "bold"), ProgressBar(self._total, self._done, width=20), Text(self._status()))
        lines = Table.grid()
        lines.add_column(overflow="fold")
        lines.add_row(bar)
        if self._note:
            lines.add_row(Text(self._note))
        return lines

    def _status(self) -> str:
        unit = self._unit.removesuffix("s") if self._total is None and self._done == 1 else self._unit
        parts = [f"{self._done:,}{'' if self._total is None else f'/{self._total:,}'} {unit}"]
        if (self._total is None and self._first) or (self._total is not None and self._done >= self._total):
            parts[0] += f" in {timedelta(seconds=round(self._advanced - self._started))}"
        elif self._total is not None and self._first and (made := self._done - self._first[0]) > 0:
            left = (self._total - self._done) * (self._advanced - self._first[1]) / made
            parts.append(f"{timedelta(seconds=round(min(left, 1e10)))} left")
        return ", ".join([*parts, sanitise(self._detail)] if self._detail else parts)
