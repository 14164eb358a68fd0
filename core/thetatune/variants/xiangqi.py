"""Xiangqi, by the rules of pyffish, which judges perpetual check and chase as the Asian Xiangqi Federation does.

Its own notation is pyffish's: ranks count from 1, a horse is N and an elephant is B.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from thetatune.variants.base import Ask, BadPosition, Notation, split_opening
from thetatune.variants.fairy import Fairy, pieces_of

_START = "rnbakabnr/9/1c5c1/p1p1p1p1p/9/9/P1P1P1P1P/1C5C1/9/RNBAKABNR w - - 0 1"
_MOVE = re.compile(rb"([a-i])([0-9]{1,2})([a-i])([0-9]{1,2})")
_TO_WXF_LETTERS = str.maketrans("NBnb", "HEhe")
_FROM_WXF_LETTERS = str.maketrans("HEhe", "NBnb")


class Xiangqi(Fairy):
    family = "xiangqi"
    names = ("xiangqi",)
    protocols = ("uci", "ucci")
    sides = ("Red", "Black")
    has_own_engines = True
    max_plies = 600
    adjudication = {"resign_score": 1000, "draw_from_move": 60, "draw_moves": 10}
    book_positions = 2000
    pawns = ""

    @property
    def launch_notes(self) -> list[str]:
        note = "A game is drawn after 100 plies without a capture, as Fairy-Stockfish assumes. Pikafish assumes 120."
        return [] if self.quiet_plies else [f"{note} Give --quiet-plies 120, or your engine's own limit."]

    def notation(self, protocol: str, engine: str = "", ask: Ask | None = None) -> Notation:
        """Engines differ within one protocol, so this one is shown the start, and asked for a move."""
        if ask is None:
            return _EngineNotation(ranks_from_0=protocol == "ucci")
        wxf_letters = engine.startswith("Sjaak")  # it knows no others, and then never answers
        start = _EngineNotation(False, wxf_letters).position(_START)
        answer = ask(b"position fen %b\ngo depth 1\n" % start.encode(), b"bestmove")
        if not (move := _MOVE.search(answer.rpartition(b"bestmove")[2])):
            return _EngineNotation(protocol == "ucci", wxf_letters)
        # No square holds a piece of Red's by both counts.
        return _EngineNotation(not pieces_of(_START).get((move[1] + move[2]).decode(), "").isupper(), wxf_letters)

    def read_opening(self, line: str) -> str:
        """Takes H and E for the horse and the elephant, r for Red, and moves whose ranks count from 0 or from 1."""
        position, moves = split_opening(line)
        placement, _, rest = (position or _START).partition(" ")
        fen = f"{placement.translate(_FROM_WXF_LETTERS)} {re.sub('^r', 'w', rest)}"
        if not moves:
            return super().read_opening(fen)
        try:
            return super().read_opening(f"{fen} moves {b' '.join(_shifted(m.encode(), 1) for m in moves).decode()}")
        except BadPosition:
            return super().read_opening(f"{fen} moves {' '.join(moves)}")

    def fen_after(self, start: str, line: Sequence[str]) -> str:
        """Every move of xiangqi only moves a piece, so pyffish isn't needed. The line has an even length."""
        pieces = pieces_of(start)
        for move in line:
            origin, destination = re.findall("[a-i][0-9]+", move)
            pieces[destination] = pieces.pop(origin)
        rows = ([pieces.get(f"{file}{rank}", "") for file in "abcdefghi"] for rank in range(10, 0, -1))
        ranks = ("".join("".join(run) if piece else str(len(list(run))) for piece, run in groupby(row)) for row in rows)
        return f"{'/'.join(ranks)} w - - 0 {1 + len(line) // 2}"


@dataclass(frozen=True)
class _EngineNotation(Notation):
    ranks_from_0: bool
    wxf_letters: bool = False

    def position(self, fen: str) -> str:
        placement, _, rest = fen.partition(" ")
        return f"{placement.translate(_TO_WXF_LETTERS)} {rest}" if self.wxf_letters else fen

    def to_engine(self, move: bytes) -> bytes:
        return _shifted(move, -1) if self.ranks_from_0 else move

    def from_engine(self, move: bytes) -> bytes:
        return _shifted(move, 1) if self.ranks_from_0 else move


def _shifted(move: bytes, ranks: int) -> bytes:
    if not (found := _MOVE.fullmatch(move)):
        return move
    return b"%b%d%b%d" % (found[1], int(found[2]) + ranks, found[3], int(found[4]) + ranks)
