"""UCCI, the older of the two protocols of xiangqi engines."""

import re

from thetatune.engine_protocols.uci import SideTime, Uci

_IN_UCI = (
    (re.compile(rb"^([ \t]*option[ \t]+)(?!name\s)", re.MULTILINE), rb"\1name "),
    (re.compile(rb"^[ \t]*nobestmove\b", re.MULTILINE), b"bestmove (none)"),
    (re.compile(rb"\bscore (?=[-+0-9])"), b"score cp "),
)


class Ucci(Uci):
    name = "ucci"
    new_game = b"setoption newgame\nuccinewgame\nisready\n"  # Fairy-Stockfish knows only the second
    hash_option = "hashsize"
    defaults = {**Uci.defaults, "usebook": False, "usemillisec": True}

    def setter(self, option: bytes) -> bytes:
        return b"setoption %b " % option.replace(b" ", b"_")

    def press(self, button: bytes) -> bytes:
        return b"setoption %b\n" % button

    def go_for(self, milliseconds: int) -> bytes:
        return b"go time %d movestogo 1" % milliseconds

    def go_by_clock(self, white: SideTime, black: SideTime, white_to_move: bool, moves_to_go: int | None) -> bytes:
        """A clock has either moves to go or an increment."""
        go = b"go"
        for prefix, side in zip((b"", b"opp"), (white, black) if white_to_move else (black, white), strict=True):
            go += b" %btime %d" % (prefix, side.left + side.byoyomi)
            if moves_to_go is None:
                go += b" %bincrement %d" % (prefix, side.increment + side.byoyomi)
            else:
                go += b" %bmovestogo %d" % (prefix, moves_to_go)
        return go

    def as_uci(self, lines: bytes) -> bytes:
        for pattern, words in _IN_UCI:
            lines = pattern.sub(words, lines)
        return lines
