"""The messages between the pool and a game process.

They are plain dataclasses, so that a hundred game processes don't each load pydantic and numpy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from thetatune.games import FaultReason
from thetatune_worker.engine.driver import EngineConfig
from thetatune_worker.games.adjudication import Thresholds
from thetatune_worker.games.clock import SearchLimit


@dataclass(frozen=True)
class PlayerConfig:
    label: str
    engine: EngineConfig
    limit: SearchLimit


@dataclass(frozen=True)
class GameConfig:
    """The settings that all pairs of a run or a match share."""

    plus: PlayerConfig
    minus: PlayerConfig
    variant: str
    chess960: bool
    thresholds: Thresholds
    hang_seconds: float
    pgn: bool
    event: str


@dataclass(frozen=True)
class PairRequest:
    config: GameConfig | None  # None: the same as in the previous request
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
