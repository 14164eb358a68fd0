"""A run's progress, with a bar for each of its stages."""

from contextlib import ExitStack
from typing import Self

from thetatune.advice.builds import building_note
from thetatune.formatting import counted
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import RunSummary
from thetatune_cli.terminal.kinds import report_of
from thetatune_cli.terminal.output import print_note
from thetatune_cli.terminal.progress import Progress


class RunProgress:
    def __init__(self, note: str) -> None:
        self._note = note
        self._stack = ExitStack()
        self._bar: Progress | None = None
        self._title: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def log(self, message: str) -> None:
        """Print a message above the bar. Any thread may call this."""
        bar = self._bar
        (bar.log if bar else print_note)(message)

    def show(self, run: RunSummary) -> None:
        stages = report_of(run).stages(run)
        stage = None if run.status.ended else stages[-1]
        if self._bar and (stage is None or stage.title != self._title):
            if last := next((reached for reached in stages if reached.title == self._title), None):
                self._bar.update(last.done, "", last.total)
            self._close()
        if stage is None:
            return
        if self._bar is None:
            self._title = stage.title
            self._bar = self._stack.enter_context(Progress(stage.title, stage.total, stage.done, self._note))
        pace = f"{run.games_per_minute:,.0f} games a minute" if run.games_per_minute else building_note(run)
        waits = run.stuck and run.status.playing
        state = "paused" if run.status is RunStatus.PAUSED else "waiting for a worker" if waits else pace
        notes = [
            "waiting for approval" if run.awaits_approval else state,
            *stage.notes,
            counted(run.faults, "fault") if run.faults else "",
        ]
        self._bar.update(stage.done, ", ".join(filter(None, notes)), stage.total)

    def _close(self) -> None:
        self._bar = None
        self._stack.close()
