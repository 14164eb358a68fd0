"""USI, the protocol of shogi engines, with the additions of the Shogidokoro GUI that they all follow."""

import re

from thetatune.engine_protocols.uci import SideTime, Uci

_MATE = re.compile(rb"(?<=score mate )([+-]?)([0-9]{0,9})(?=\s)")
_RESULTS = {1.0: b"win", 0.5: b"draw", 0.0: b"lose"}
# These suit tournaments of minutes a game, over a network. At 10+0.1 they waste the clock, or leave none of it to use.
_TIME_RESERVES = (
    *("minimumthinkingtime", "networkdelay", "networkdelay2"),  # YaneuraOu
    *("minthinkingtime", "byoyomimargin", "fischermargin", "suddendeathmargin"),  # Gikou
    *("byoyomi_margin", "time_margin"),  # Apery
)


class Usi(Uci):
    name = "usi"
    new_game = b"isready\nusinewgame\n"
    position = b"position sfen "
    syncs_each_move = False  # engines take `isready` for the start of a game, and clear their tables
    hash_option = "USI_Hash"
    code_page = "cp932"  # Shift-JIS
    defaults = {
        **Uci.defaults,
        **dict.fromkeys(("usi_ponder", "usi_ownbook", "rounduptofullsecond"), False),
        **dict.fromkeys(_TIME_RESERVES, 0),
    }
    implied_options = (
        b"option name USI_Hash type spin min 1 max 33554432",
        b"option name USI_Ponder type check default false",
    )

    def for_engine(self, name: str) -> Uci:
        if name.startswith("Fairy-Stockfish"):
            return _FairyStockfishUsi()
        return _SjaakUsi() if name.startswith("Sjaak") else self

    def go_for(self, milliseconds: int) -> bytes:
        return b"go btime 0 wtime 0 byoyomi %d" % milliseconds

    def go_by_clock(self, white: SideTime, black: SideTime, white_to_move: bool, moves_to_go: int | None) -> bytes:
        """Shogi calls the side that moves first Black. An engine may spend its increment on top of the time shown."""
        go = b"go btime %d wtime %d" % (max(1, white.left - white.increment), max(1, black.left - black.increment))
        if white.increment:
            go += b" binc %d winc %d" % (white.increment, black.increment)
        else:
            go += b" byoyomi %d" % (white if white_to_move else black).byoyomi
        return go if moves_to_go is None else go + b" movestogo %d" % moves_to_go

    def game_over(self, score: float) -> bytes:
        return b"gameover %b\n" % _RESULTS[score]

    def as_uci(self, lines: bytes) -> bytes:
        return _MATE.sub(_in_moves, lines) if b"score mate" in lines else lines


class _FairyStockfishUsi(Usi):
    """Version 11 takes `btime` for the second player's. It reads only its own clock, so it is shown that one twice."""

    new_game = b"usinewgame\nisready\n"  # it clears its tables at the first, which must not cost it time
    syncs_each_move = True

    def go_by_clock(self, white: SideTime, black: SideTime, white_to_move: bool, moves_to_go: int | None) -> bytes:
        own = white if white_to_move else black
        return super().go_by_clock(own, own, white_to_move, moves_to_go)


class _SjaakUsi(Usi):
    """Sjaak II ignores `byoyomi`."""

    def go_for(self, milliseconds: int) -> bytes:
        return Uci.go_for(self, milliseconds)


def _in_moves(mate: re.Match[bytes]) -> bytes:
    """USI counts a mate in plies, and may give only its sign."""
    return b"%b%d" % (mate[1], (int(mate[2] or 1) + 1) // 2)
