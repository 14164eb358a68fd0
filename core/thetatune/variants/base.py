"""What a game must provide. Throughout, White is the side that moves first from the game's usual start."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from importlib.util import find_spec
from typing import ClassVar, NamedTuple, Self, TypeAlias

from thetatune.errors import ThetatuneError

# Sends an engine some commands, and returns its output up to the line that begins with the given word.
Ask: TypeAlias = Callable[[bytes, bytes], bytes]

USUAL_QUIET_PLIES = 100  # the fifty-move rule
_OPCODES = re.compile(r'(?:;| (?:bm|am|id|ce|acd|hmvc|fmvn) (?!- )| c[0-9] ").*')  # c6 is a square too


class BadPosition(ValueError):
    """A problem with one opening. The message is a sentence without the file's name or line number."""


class BadGame(Exception):
    """A saved game that can't be taken. The message is a clause about "they", the pair's games."""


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


def draw_by_count(quiet_plies: int) -> Ending:
    if quiet_plies == USUAL_QUIET_PLIES:
        return FIFTY_MOVES
    return Ending(0.5, f"Draw by {quiet_plies} plies without a capture or a pawn move")


class Score(NamedTuple):
    """An engine's score for its best move, from its own point of view."""

    value: int  # centipawns, or moves to mate
    mate: bool
    depth: int
    bound: bool = False  # it is only a lower or an upper bound

    @property
    def centipawns(self) -> int:
        if self.mate:
            return 1_000_000 if self.value > 0 else -1_000_000
        return self.value


class Review(NamedTuple):
    """Where a game really ended."""

    plies: int  # how many of its moves stand
    ending: Ending | None  # None: the move after them was illegal


class Rules(ABC):
    """The state of one game, from its opening on."""

    fen: str  # the opening, in the game's own notation
    white_to_move: bool
    move_number: int
    halfmove_clock: int  # plies since the last capture or pawn move
    defers_checks = False  # whether it takes moves on trust, and so needs `review`
    written: list[str] | None = None  # see `write_moves`

    @abstractmethod
    def play(self, move: bytes) -> bytes | None:
        """Make a move, and return it in its normal form. If it is illegal, change nothing and return None."""

    @abstractmethod
    def ending(self) -> Ending | None: ...

    def write_moves(self) -> None:  # noqa: B027  (most games leave it to `format_game`)
        """The game will be saved. The rules may keep each move in `written`, as it is saved, to spare a replay."""

    def claim(self, word: bytes) -> Ending | None:
        """The ending if the side to move may say this in place of a move, such as `resign`."""
        return None

    def review(self, final: bool) -> Review | None:
        """Check the moves that were taken on trust: all if `final`, or else only if a check is due."""
        return None


class Notation:
    """How one engine writes positions and moves. This one is the game's own notation."""

    def position(self, fen: str) -> str:
        return fen

    def to_engine(self, move: bytes) -> bytes:
        return move

    def from_engine(self, move: bytes) -> bytes:
        """The move may be any text."""
        return move


@dataclass(frozen=True)
class GameRecord:
    """A finished game, to be saved."""

    event: str
    round: str
    white: str
    black: str
    time_control: str  # as PGN writes it
    opening: str
    chess960: bool
    moves: Sequence[bytes]
    scores: Sequence[Score | None]
    seconds: Sequence[float]
    ending: Ending
    black_time_control: str = ""  # if it may differ from `time_control`
    written: Sequence[str] | None = None  # the moves, if the rules kept them in the saved notation


class Variant(ABC):
    """A game. One subclass may serve a family of games that share a library."""

    family: ClassVar[str]  # a worker offers a whole family
    names: ClassVar[Sequence[str]]  # as `UCI_Variant` gives them
    library: ClassVar[str]  # the module that has its rules
    protocols: ClassVar[Sequence[str]] = ("uci",)  # the default first
    sides: ClassVar[tuple[str, str]] = ("White", "Black")
    file_suffix: ClassVar[str] = ".pgn"  # of its saved games
    max_plies: ClassVar[int]  # after this many from its opening, a game is drawn
    adjudication: ClassVar[Mapping[str, int]] = {}  # the fields of `Adjudication` whose defaults differ from chess's
    has_chess960: ClassVar[bool] = False
    has_own_engines: ClassVar[bool] = False  # whether engines play it without a `UCI_Variant` that names it

    def __init__(self, name: str) -> None:
        self.name = name
        self.quiet_plies: int | None = None  # a run's own limit on plies without a capture or a pawn move
        self.definition = ""  # of a user's own variant: its part of their variant file

    def __eq__(self, other: object) -> bool:
        """A copy in a game process equals its original."""
        if not isinstance(other, Variant):
            return NotImplemented
        return (self.unique_name, self.quiet_plies) == (other.unique_name, other.quiet_plies)

    def __hash__(self) -> int:
        return hash(self.unique_name)

    @property
    def unique_name(self) -> str:
        """What its books are kept under. Two users' own variants may have one name, but not this."""
        return self.name

    @property
    def launch_notes(self) -> list[str]:
        """What someone who launches a run of it may not expect."""
        return []

    def with_quiet_plies(self, plies: int | None) -> Self:
        game = copy.copy(self)
        game.quiet_plies = plies
        return game

    def validate(self) -> None:  # noqa: B027
        """Raise ThetatuneError if its library can't play by these rules."""

    @property
    def aliases(self) -> Sequence[str]:
        return ()

    @classmethod
    def is_installed(cls) -> bool:
        return find_spec(cls.library) is not None

    def protocol(self, asked: str | None = None) -> str:
        """The name of the protocol to play by."""
        name = self.protocols[0] if asked is None else asked.strip().lower()
        if name not in self.protocols:
            raise ThetatuneError(f"The protocol for {self.name} is {' or '.join(self.protocols)}, not {asked!r}.")
        return name

    def stated_protocol(self, asked: str | None) -> str | None:
        """The protocol as a run stores it. Release 0.1.0 has no such field, so what it can play states none."""
        name = self.protocol(asked)
        return None if (self.family, name) == ("chess", "uci") else name

    def validate_chess960(self, chess960: bool) -> None:
        if chess960 and not self.has_chess960:
            raise ThetatuneError(f"The variant {self.name} has no Chess960 form. Leave Chess960 off.")

    def notation(self, protocol: str, engine: str = "", ask: Ask | None = None) -> Notation:
        """`engine` is its `id name`, and `ask` talks to it. Without them, return the protocol's usual notation."""
        return Notation()

    def win(self, white: bool, how: str, termination: Termination = Termination.NORMAL) -> Ending:
        return Ending(float(white), f"{self.sides[not white]} {how}", termination)

    def loss(self, white: bool, how: str, termination: Termination = Termination.NORMAL) -> Ending:
        return Ending(float(not white), f"{self.sides[not white]} {how}", termination)

    @abstractmethod
    def rules(self, opening: str, chess960: bool = False) -> Rules:
        """Start a game. Raises BadPosition if the opening is no position."""

    @abstractmethod
    def read_opening(self, line: str) -> str:
        """The position that a line of a book gives, in ASCII. Raises BadPosition."""

    @abstractmethod
    def generate_openings(self, chess960: bool = False) -> list[str]:
        """The built-in book. It must be the same on every machine."""

    @abstractmethod
    def format_game(self, record: GameRecord) -> str:
        """The text to append to a file of games."""

    @abstractmethod
    def saved_results(self, text: str, opening: str) -> list[float]:
        """White's score in each game of this text. The moves aren't replayed, and no optional library is needed.

        Raises BadGame unless it is just what `format_game` writes for games from this opening.
        """


def variant_key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def split_opening(line: str) -> tuple[str, list[str]]:
    """Split `[position] [fen|sfen] POSITION [moves …] [opcodes]`. The position is empty for `startpos`."""
    line = _OPCODES.sub("", " ".join(line.split()))
    words = line.split()
    while words and words[0] in ("position", "fen", "sfen"):
        del words[0]
    end = words.index("moves") if "moves" in words else len(words)
    position = " ".join(words[:end])
    if not position or not line.isascii() or not "".join(words).isprintable():
        raise not_a_position(line)
    return "" if position == "startpos" else position, words[end + 1 :]


def whole_games(pattern: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """The matches that make up the text, with nothing between them."""
    start = 0
    while start < len(text):
        if (game := pattern.match(text, start)) is None:
            raise BadGame("they aren't in the format of saved games")
        yield game
        start = game.end()


def not_a_position(text: str, why: str = "is not a position") -> BadPosition:
    return BadPosition(f"{text[:120]!r} {why}. Mend or remove it.")
