"""UCCI, the older of the two protocols of xiangqi engines."""

import re
from collections.abc import Mapping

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
    code_page = "gb18030"

    def for_engine(self, name: str) -> Uci:
        return _FairyStockfishUcci() if name.startswith("Fairy-Stockfish") else self

    def with_options(self, values: Mapping[str, str]) -> Uci:
        return self if values.get("usemillisec") in ("true", "1") else _UcciInSeconds()

    def setter(self, option: bytes) -> bytes:
        return b"setoption %b " % option.replace(b" ", b"_")

    def press(self, button: bytes) -> bytes:
        return b"setoption %b\n" % button

    def go_for(self, milliseconds: int) -> bytes:
        return b"go time %d movestogo 1" % max(1, milliseconds // self.time_unit)

    def go_by_clock(self, white: SideTime, black: SideTime, white_to_move: bool, moves_to_go: int | None) -> bytes:
        """A clock has either moves to go or an increment."""
        go = b"go"
        for prefix, side in zip((b"", b"opp"), (white, black) if white_to_move else (black, white), strict=True):
            go += b" %btime %d" % (prefix, max(1, (side.left + side.byoyomi) // self.time_unit))
            if moves_to_go is None:
                go += b" %bincrement %d" % (prefix, (side.increment + side.byoyomi) // self.time_unit)
            else:
                go += b" %bmovestogo %d" % (prefix, moves_to_go)
        return go

    def as_uci(self, lines: bytes) -> bytes:
        for pattern, words in _IN_UCI:
            lines = pattern.sub(words, lines)
        return lines


class _UcciInSeconds(Ucci):
    """The specification's unit, unless `usemillisec` is on. A clock is rounded down, but 0 could mean no limit."""

    time_unit = 1000


class _FairyStockfishUcci(Ucci):
    """Version 11 reads milliseconds, although it doesn't declare `usemillisec`."""

    def with_options(self, values: Mapping[str, str]) -> Uci:
        return super().with_options({"usemillisec": "true", **values})
