"""A run's progress, with a bar for each of its stages."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import RunSummary, VerificationView
from thetatune_cli.terminal.match_report import elo_text, gain_text
from thetatune_cli.terminal.output import counted, print_note
from thetatune_cli.terminal.progress import Progress

_TUNING = "Tuning"


@dataclass(frozen=True)
class _Stage:
    title: str
    done: int
    total: int | None
    notes: list[str]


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
        stage = None if run.status.ended else _present_stage(run)
        if self._bar and (stage is None or stage.title != self._title):
            last = _match_stage(run, run.verification) if self._title != _TUNING and run.verification else _tuning(run)
            self._bar.update(last.done, "", last.total)
            self._close()
        if stage is None:
            return
        if self._bar is None:
            self._title = stage.title
            self._bar = self._stack.enter_context(Progress(stage.title, stage.total, stage.done, self._note))
        pace = f"{run.games_per_minute:,.0f} games a minute" if run.games_per_minute else ""
        state = "paused" if run.status is RunStatus.PAUSED else "waiting for a worker" if run.stuck else pace
        notes = [state, *stage.notes, counted(run.faults, "fault") if run.faults else ""]
        self._bar.update(stage.done, ", ".join(filter(None, notes)), stage.total)

    def _close(self) -> None:
        self._bar = None
        self._stack.close()


def pairs_to_play(run: RunSummary) -> int:
    """The pairs that are left in the run's present stage, at most."""
    match = run.verification
    return match.pairs_planned - match.pairs if match and match.status == "playing" else run.pairs - run.pairs_done


def _present_stage(run: RunSummary) -> _Stage:
    is_past_tuning = run.kind is RunKind.TEST or run.status is RunStatus.VERIFYING or run.pairs_done == run.pairs
    return _match_stage(run, run.verification) if run.verification and is_past_tuning else _tuning(run)


def _tuning(run: RunSummary) -> _Stage:
    gain = gain_text(run)
    return _Stage(
        _TUNING, run.pairs_done, run.pairs, [f"estimated gain {gain} Elo{at_limit(run.limit)}"] if gain else []
    )


def _match_stage(run: RunSummary, match: VerificationView) -> _Stage:
    notes = [f"Elo {elo_text(match)}{at_limit(match.limit)}"] * match.has_elo
    notes += [counted(match.repeats, "repeat")] * (match.repeats > 0)
    total: int | None = match.pairs_planned
    if sprt := match.sprt:
        notes.append(f"LLR {sprt.llr:z.2f} ({sprt.lower:.2f}, {sprt.upper:.2f})")
        # An SPRT's maximum says little about its length.
        total = None if sprt.pairs_left is None else min(match.pairs + sprt.pairs_left, match.pairs_planned)
    title = "Testing" if run.kind is RunKind.TEST else "Verifying"
    return _Stage(title, match.pairs, match.pairs if match.status == "finished" else total, notes)
