"""What the rest of the server knows about a run of any kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar, cast

from sqlalchemy import Connection

from thetatune.formats.exports import Export
from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.pairs_in_flight import PairsOutLimit
from thetatune.outcomes import Judgement
from thetatune.parameters import Parameter, Space
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.launch import CommonSettings, Fork, Stage, VerificationRequest
from thetatune.protocol.leases import ParameterRange
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import Advice, ParameterView, Replay, RunSummary, VerificationView
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Invalid, NotFound
from thetatune_server.kinds.check import Check
from thetatune_server.kinds.match import Match
from thetatune_server.kinds.playable import Playable
from thetatune_server.runs import matches
from thetatune_server.runs.config import config_of
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import Run

Settings = TypeVar("Settings", bound=CommonSettings)


@dataclass(frozen=True)
class Draft:
    """A launch or a fork, once its kind has validated what is its own."""

    kind: RunKind
    settings: CommonSettings
    space: Space | None = None  # its parameters, if it has any
    warnings: list[str] = field(default_factory=list)
    pairs_out: PairsOutLimit = Optimiser.PAIRS_OUT  # for its own pairs
    then: Sequence[Stage] = ()


class Kind(ABC, Generic[Settings]):
    """A run, with the rules of its kind. It lasts for one transaction."""

    EXPORTS: ClassVar[Mapping[str, str]] = {}  # each format with its description, the usual one first

    def __init__(self, db: Connection, run: Run) -> None:
        self.db, self.run, self.config = db, run, config_of(db, run)
        self.settings = cast(Settings, self.config.settings)

    # What it plays

    @property
    @abstractmethod
    def main(self) -> Playable[Any]:
        """The pairs that its progress is told in."""

    @abstractmethod
    def match(self, row: MatchRow) -> Match: ...

    @property
    def parameters(self) -> Sequence[Parameter]:
        """The options that its leases give values for."""
        return ()

    def parameter_ranges(self) -> Iterable[ParameterRange]:
        """What a worker checks against its engine."""
        return (ParameterRange(name=p.name, type=p.type, min=p.min, max=p.max) for p in self.parameters)

    def options_of(self, side: Sequence[float]) -> Mapping[str, OptionValue]:
        """What an engine is given for these numbers, one for each parameter."""
        return {p.name: p.rounded(value) for p, value in zip(self.parameters, side, strict=True)}

    @property
    def check(self) -> Check | None:
        return next((match for match in self.matches() if isinstance(match, Check)), None)

    def playable(self, verification_id: int) -> Playable[Any]:
        return self.main if verification_id == OWN_PAIRS else self.match(matches.get(self.db, verification_id))

    def playing(self) -> list[Playable[Any]]:
        """All that has pairs to lease, in the order to try."""
        found: list[Playable[Any]] = [self.match(row) for row in matches.playing(self.db, self.run)]
        return sorted([*found, self.main] if self.run.plays_own_pairs else found, key=lambda playing: playing.turn)

    def matches(self) -> list[Match]:
        return [self.match(row) for row in matches.of_run(self.db, self.run.id)]

    def listed_matches(self) -> list[Match]:
        return [match for match in self.matches() if match.LISTED]

    def listed_match(self, verification_id: int) -> Match:
        for match in self.listed_matches():
            if match.progress.id == verification_id:
                return match
        raise NotFound(f"Run {self.run.id} has no verification {verification_id}.")

    # What its owner can do

    @abstractmethod
    def begin(self, draft: Draft) -> str:
        """Set up a run that has just been stored. Returns its length, in words."""

    @abstractmethod
    def draft_fork(self, fork: Fork, settings: Settings) -> Draft:
        """`settings` are its own, with those that the fork changes."""

    @abstractmethod
    def extend(self, pairs: int) -> None:
        """Raise its length to this many pairs."""

    def verify(self, caller: Caller | None, request: VerificationRequest) -> None:
        """Start a verification. Only a kind with pairs of its own is asked to."""
        raise NotImplementedError

    def cancel_matches(self, caller: Caller | None) -> None:
        for row in matches.playing(self.db, self.run):
            self.match(row).close("cancelled", caller)

    def after_purge(self, changed: bool, all_undone: bool) -> None:
        """After a purge or an undo has been recounted. `changed` is whether the verifications rest on its results."""

    def refuse_in_fork(self, fork: Fork, *fields: str) -> None:
        for name in fields:
            if getattr(fork, name):
                raise Invalid(f"run {self.run.id} is a {self.run.kind}, which has no such setting.", field=name)

    # What it shows

    @abstractmethod
    def outcome(self, listed: Sequence[VerificationView], flagged: bool) -> Judgement:
        """`flagged` is whether a flagged worker's results still count."""

    @abstractmethod
    def advice(self, summary: RunSummary, listed: Sequence[VerificationView]) -> tuple[Advice, list[Advice]]:
        """What to say of its result once it has ended, and what else to say now."""

    @abstractmethod
    def summary_fields(self) -> dict[str, Any]:
        """The fields of its `RunSummary` that depend on the kind."""

    def view_fields(self) -> dict[str, Any]:
        """Likewise for the further fields of its `RunView`."""
        return {}

    def export(self, export_format: str | None, lean: bool) -> Export:
        raise Conflict(f"Run {self.run.id} is a {self.run.kind}, so it has no parameters or tuned values.")

    def export_format(self, asked: str | None) -> str:
        if asked is not None and asked not in self.EXPORTS:
            raise Invalid(f"choose from {', '.join(self.EXPORTS)}.", field="format")
        return asked or next(iter(self.EXPORTS))

    def parameter_views(self) -> Iterable[ParameterView]:
        return ()

    def pairs_left(self) -> int:
        return sum(playing.pairs_left() for playing in self.playing())

    @abstractmethod
    def replay(self) -> Replay:
        """Compare what is stored with what the ledger gives."""
