"""UCI, the protocol of chess engines. The other protocols derive from it, and override what they say differently."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple


class SideTime(NamedTuple):
    """One side's clock, in milliseconds."""

    left: int
    increment: int = 0
    byoyomi: int = 0  # what each move may take once `left` has run out


@dataclass(frozen=True)  # so that a copy in a game process equals its original
class Uci:
    name = "uci"  # also the greeting, which is answered with "uciok"
    new_game = b"ucinewgame\nisready\n"
    position = b"position fen "
    syncs_each_move = True  # whether `isready` may be sent during a game
    hash_option = "Hash"
    time_unit = 1  # in milliseconds
    code_page: ClassVar[str | None] = None  # the likeliest encoding of an engine that doesn't write UTF-8
    # Options that are set like this, or as near as their bounds allow, if the engine declares them and the run doesn't.
    defaults: ClassVar[Mapping[str, bool | int]] = {"ponder": False, "ownbook": False}
    # Options that an engine takes without declaring them.
    implied_options: ClassVar[tuple[bytes, ...]] = ()

    @property
    def greeting(self) -> bytes:
        return self.name.encode()

    @property
    def greeted(self) -> bytes:
        return self.greeting + b"ok"

    def for_engine(self, name: str) -> "Uci":
        """The protocol as the engine with this `id name` needs it."""
        return self

    def with_options(self, values: Mapping[str, str]) -> "Uci":
        """The protocol once the engine's options have these values. Their names are in lower case."""
        return self

    def setter(self, option: bytes) -> bytes:
        """The command that sets an option, up to its value."""
        return b"setoption name %b value " % option

    def press(self, button: bytes) -> bytes:
        return b"setoption name %b\n" % button

    def go_for(self, milliseconds: int) -> bytes:
        return b"go movetime %d" % milliseconds

    def go_by_clock(self, white: SideTime, black: SideTime, white_to_move: bool, moves_to_go: int | None) -> bytes:
        """White is the side that moves first in a game. UCI has no byoyomi, so it is shown as an increment."""
        go = b"go wtime %d btime %d" % (white.left + white.byoyomi, black.left + black.byoyomi)
        if white.increment or white.byoyomi:
            go += b" winc %d binc %d" % (white.increment + white.byoyomi, black.increment + black.byoyomi)
        return go if moves_to_go is None else go + b" movestogo %d" % moves_to_go

    def game_over(self, score: float) -> bytes:
        """The lines that tell an engine its score."""
        return b""

    def as_uci(self, lines: bytes) -> bytes:
        """Put whole lines of an engine's output in UCI's words, which are all that a worker parses."""
        return lines
