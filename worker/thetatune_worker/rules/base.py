"""What a game needs to know of its rules. Another game is one more class like this, and a line in `rules_for`."""

from enum import StrEnum
from typing import NamedTuple, Protocol


class Termination(StrEnum):
    """The values are PGN's."""

    NORMAL = "normal"
    ADJUDICATION = "adjudication"
    TIME_FORFEIT = "time forfeit"
    RULES_INFRACTION = "rules infraction"
    ABANDONED = "abandoned"


class Ending(NamedTuple):
    white_score: float
    reason: str
    termination: Termination = Termination.NORMAL


STALEMATE = Ending(0.5, "Draw by stalemate")
INSUFFICIENT_MATERIAL = Ending(0.5, "Draw by insufficient material")
FIFTY_MOVES = Ending(0.5, "Draw by the fifty-move rule")
REPETITION = Ending(0.5, "Draw by threefold repetition")
WHITE_MATES = Ending(1.0, "White mates")
BLACK_MATES = Ending(0.0, "Black mates")


class Rules(Protocol):
    """One game, from its opening on."""

    fen: str  # the opening, as engines are told it
    white_to_move: bool
    move_number: int

    def play(self, move: bytes) -> bytes | None:
        """Make an engine's move and return it as engines are told it. None, and no change, if it is illegal."""

    def ending(self) -> Ending | None: ...
