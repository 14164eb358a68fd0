"""A screen's changes, as a launch gives them and as its run shows them."""

from typing import Annotated, TypeAlias

from pydantic import Discriminator, Field, Tag

from thetatune.parameters import name_key
from thetatune.protocol.compatibility import Open
from thetatune.protocol.fields import LenientModel, Name, StrictModel
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.run_state import Outcome
from thetatune.stats.match import FEWEST_PAIRS

MAX_CHANGES = 256
MAX_OPTIONS = 1000  # of all a screen's changes together

_Options: TypeAlias = Annotated[dict[Name, OptionValue], Field(min_length=1, max_length=MAX_OPTIONS)]


class Change(StrictModel):
    """One idea: some of the engine's options, with their values when it is off and when it is on."""

    name: Name
    off: _Options
    on: _Options

    @property
    def settings(self) -> list[tuple[str, OptionValue, OptionValue]]:
        """Each option with its off value and its on value."""
        on = {name_key(option): value for option, value in self.on.items()}
        return [(option, off, on[name_key(option)]) for option, off in self.off.items()]


# A list, or the text of a file of changes.
ChangesOrText: TypeAlias = Annotated[
    Annotated[list[Change], Field(min_length=1, max_length=MAX_CHANGES, fail_fast=True), Tag("[list]")]
    | Annotated[str, Tag("[text]")],
    Discriminator(lambda given: "[text]" if isinstance(given, str) else "[list]"),
]


class ChangeView(Change):
    """Its results are seen from the side that had it on."""

    model_config = LenientModel.model_config

    outcome: Open[Outcome] | None  # none while it plays on; without an SPRT, only a dropped change has one
    reason: str | None  # for the outcome
    winner: bool
    dropped: bool  # for its faults
    displaced_by: str | None  # the rival that beat it after it had passed
    pairs: int  # in which it varied, since it last started afresh, and without repeats
    pentanomial: list[int]
    elo: float
    elo_low: float
    elo_high: float
    llr: float | None  # none without an SPRT; once decided it stays, though late results still reach the Elo
    against: list[str]  # the rivals that had passed, and that it was played against in place of off

    @property
    def has_elo(self) -> bool:
        return self.pairs >= FEWEST_PAIRS


class ScreenSummary(LenientModel):
    changes: int
    has_sprt: bool
    winners: list[str]  # those that passed or, without an SPRT, whose interval lies above 0
    failed: int
    false_passes: float  # the winners to expect if no change were better than elo0, or without an SPRT than 0
    repeats: int  # pairs that repeated an earlier one exactly, and are no evidence
    ended_early: str | None  # why it ended with pairs to spare and changes undecided

    @property
    def decided(self) -> int:
        return self.failed + len(self.winners) * self.has_sprt

    @property
    def score(self) -> str:
        if self.has_sprt:
            return f"{len(self.winners)} passed, {self.failed} failed, {self.changes - self.decided} undecided"
        return f"{len(self.winners)} of {self.changes} above 0" + f", {self.failed} dropped" * (self.failed > 0)
