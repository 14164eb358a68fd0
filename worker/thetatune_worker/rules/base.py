"""The interface to a game's rules. To add a game, implement `Rules` and choose the class in `games.game.rules_for`."""

from enum import StrEnum
from typing import NamedTuple, Protocol


class Termination(StrEnum):
    """How a game ended, in the words of PGN's Termination tag."""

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
    """The state of one game, from its opening on."""

    fen: str  # the opening, as it is sent to engines
    white_to_move: bool
    move_number: int
    halfmove_clock: int  # plies since the last capture or pawn move

    def play(self, move: bytes) -> bytes | None:
        """Make a move, and return it in the notation for engines. If it is illegal, change nothing and return None."""

    def play_for_pgn(self, move: bytes) -> str:
        """Make a move that `play` has returned in the same position, and return it in PGN's notation."""

    def ending(self) -> Ending | None: ...
