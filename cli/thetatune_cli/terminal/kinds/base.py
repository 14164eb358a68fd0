"""The parts of a run's report and progress that its kind supplies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.views import RunSummary, RunView, VerificationView
from thetatune.source_editing import NewValue
from thetatune_cli.terminal.match_report import elo_text
from thetatune_cli.terminal.parameter_table import Order

Fact: TypeAlias = tuple[str, str]  # a label and its text


@dataclass(frozen=True)
class ReportOptions:
    every_parameter: bool
    order: Order
    link: str  # the run's page, for the block that goes into a commit message


@dataclass(frozen=True)
class Stage:
    """A part of a run that has a progress bar of its own."""

    title: str
    done: int
    total: int | None
    notes: list[str]


class KindReport:
    """As it stands, it shows what every run has. That also serves for a newer server's kinds."""

    side_names: ClassVar[Mapping[str, str]] = {}  # better words for "plus" and "minus"

    def planned_pairs(self, run: RunSummary) -> int | None:
        """None if its `pairs` are only a maximum."""
        return run.pairs

    def headline(self, run: RunView) -> Iterable[Fact]:
        """The report's first facts."""
        return ()

    def details(self, run: RunView) -> Iterable[Fact]:
        """The facts that follow its engines and limit."""
        return ()

    def sections(self, run: RunView, options: ReportOptions) -> Iterable[str]:
        """The paragraphs between the facts and the advice."""
        return ()

    def new_values(self, run: RunView, lean: bool) -> list[NewValue]:
        """What `run apply` writes into the source."""
        raise ThetatuneError(f"Run {run.id} is a {run.kind}, so it has no values to write. Give a tune's id.")

    def stages(self, run: RunSummary) -> list[Stage]:
        """Those that it has reached, with the present one last."""
        return [Stage("Playing", run.pairs_done, self.planned_pairs(run), [])]


def match_stage(title: str, match: VerificationView) -> Stage:
    notes = [f"Elo {elo_text(match)}{at_limit(match.limit)}"] * match.has_elo
    notes += [counted(match.repeats, "repeat")] * (match.repeats > 0)
    total: int | None = match.pairs_planned
    if sprt := match.sprt:
        notes.append(f"LLR {sprt.llr:z.2f} ({sprt.lower:.2f}, {sprt.upper:.2f})")
        # An SPRT's maximum says little about its length.
        total = None if sprt.pairs_left is None else min(match.pairs + sprt.pairs_left, match.pairs_planned)
    return Stage(title, match.pairs, match.pairs if match.status == "finished" else total, notes)
