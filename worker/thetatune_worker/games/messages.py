"""The messages between the pool and a game process.

They are plain dataclasses, so that a hundred game processes don't each load pydantic and numpy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from thetatune.games import FaultReason
from thetatune.variants.base import Variant
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.driver import EngineConfig
from thetatune_worker.games.adjudication import Thresholds
from thetatune_worker.games.clock import SearchLimit
from thetatune_worker.games.tablebase_adjudication import TablebaseRule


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
    variant: Variant
    chess960: bool
    thresholds: Thresholds
    hang_seconds: float
    pgn: bool
    event: str
    tablebase_rule: TablebaseRule | None = None


@dataclass(frozen=True)
class RefereeConfig:
    """The same, for a run that a referee plays."""

    command: EngineCommand
    sha256: str
    options: Mapping[str, bool | float | str]
    names: Sequence[str]
    hang_seconds: float


@dataclass(frozen=True)
class PairRequest:
    config: GameConfig | RefereeConfig | None  # None: the same as in the previous request
    opening: str
    plus: Sequence[float]
    minus: Sequence[float]
    number: int
    seed: int | None = None


@dataclass(frozen=True)
class Forfeit:
    reason: FaultReason
    detail: str  # what the engine did, then the end of its stderr
    side: Literal["plus", "minus"]
    moves: Sequence[bytes]
    go: bytes


@dataclass(frozen=True)
class PairResult:
    scores: tuple[float, float]  # θ+'s, as White and then as Black
    forfeits: tuple[Forfeit | None, Forfeit | None]
    plies: int
    seconds: float  # without the engines' start
    pgn: str
    digest: str | None  # of both games' moves, which a referee doesn't tell
    suspensions: int  # how many times the pair was started again because the machine was suspended


@dataclass(frozen=True)
class PairError:
    """The pair can't be played."""

    message: str
    attempts: int | None = None  # if a referee failed: how often the pair may be tried in all
