"""What a game process is told, and what it answers.

These are plain values, so that a hundred game processes don't each load pydantic and numpy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from thetatune.games import FaultReason
from thetatune_worker.engine.driver import Configuration
from thetatune_worker.games.adjudication import Thresholds
from thetatune_worker.games.clock import SearchLimit


@dataclass(frozen=True)
class EngineConfig:
    label: str
    engine: Configuration
    allowance: SearchLimit


@dataclass(frozen=True)
class GameConfig:
    """How pairs are played."""

    plus: EngineConfig
    minus: EngineConfig
    variant: str
    chess960: bool
    thresholds: Thresholds
    hang_seconds: float
    pgn: bool
    event: str


@dataclass(frozen=True)
class PairRequest:
    terms: GameConfig | None  # None: those of the last assignment
    opening: str
    plus: Sequence[float]
    minus: Sequence[float]
    number: int


@dataclass(frozen=True)
class Forfeit:
    reason: FaultReason
    detail: str  # what the engine did, then the end of its stderr


@dataclass(frozen=True)
class PairResult:
    scores: tuple[float, float]  # θ+'s
    forfeits: tuple[Forfeit | None, Forfeit | None]
    plies: int
    seconds: float
    pgn: str


@dataclass(frozen=True)
class PairError:
    """The pair can't be played."""

    message: str
