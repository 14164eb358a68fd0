"""Check thousands of standard chess positions at once, on numpy bitboards.

python-chess would take minutes on the largest books. Every position that doesn't pass here still goes to python-chess,
so this check may reject a good position but must never pass a bad one. `castling.py` checks castling rights.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import chess
import numpy as np
from numpy.typing import NDArray

from thetatune.arrays import Mask

Bitboards: TypeAlias = NDArray[np.uint64]  # one for each position; a1 is bit 0
Step: TypeAlias = tuple[int, int]  # files and ranks

PLAIN_FEN = re.compile(
    r"[1-8pnbrqkPNBRQK/]{15,71}+ [wb] [A-HKQa-hkq-]{1,4}+ (?:-|[a-h][36]) [1-9]?[0-9] [1-9][0-9]{0,3}"
)

_EMPTY_BOARD = "8/8/8/8/8/8/8/8 w - - 0 1"  # stands in for a malformed FEN, and never passes
_EXPANDED_BOARD = re.compile(r"[^/]{8}(?:/[^/]{8}){7}")
_STRAIGHT = ((1, 0), (-1, 0), (0, 1), (0, -1))
_DIAGONAL = ((1, 1), (-1, 1), (1, -1), (-1, -1))
_KNIGHT = ((1, 2), (2, 1), (2, -1), (1, -2), (-1, -2), (-2, -1), (-2, 1), (-1, 2))
_UP, _DOWN = (0, 1), (0, -1)
_UP_CAPTURES, _DOWN_CAPTURES = _DIAGONAL[:2], _DIAGONAL[2:]
_LANDING_FILES = {
    files: np.uint64(sum(chess.BB_FILES[file] for file in range(8) if 0 <= file - files < 8)) for files in range(-2, 3)
}
_EN_PASSANT = {"-": 0} | {name: 1 << square for square, name in enumerate(chess.SQUARE_NAMES)}


@dataclass(frozen=True)
class _Side:
    pawns: Bitboards
    knights: Bitboards
    bishops: Bitboards  # queens too
    rooks: Bitboards  # queens too
    king: Bitboards

    @property
    def pieces(self) -> Bitboards:
        return self.pawns | self.knights | self.bishops | self.rooks | self.king

    @property
    def is_possible(self) -> Mask:
        counts = (np.bitwise_count(self.king) == 1) & (np.bitwise_count(self.pawns) <= 8)
        possible: Mask = counts & (np.bitwise_count(self.pieces) <= 16) & (self.pawns & chess.BB_BACKRANKS == 0)
        return possible

    def piece_attacks(self, empty: Bitboards, among: Bitboards) -> Bitboards:
        """The squares attacked by the knights, bishops, rooks and queens that stand on `among`."""
        attacks = _leaps(self.knights & among, _KNIGHT)
        for sliders, steps in ((self.rooks, _STRAIGHT), (self.bishops, _DIAGONAL)):
            for step in steps:
                attacks |= _ray(sliders & among, step, empty)
        return attacks

    def attacks(self, empty: Bitboards, captures: Sequence[Step]) -> Bitboards:
        near = _leaps(self.pawns, captures) | _leaps(self.king, _STRAIGHT + _DIAGONAL)
        return near | self.piece_attacks(empty, self.pieces)


def surely_playable(fens: Sequence[str]) -> Mask:
    """True for each FEN that is certainly valid and not yet over. False means that python-chess must decide."""
    fields = " ".join([fen if PLAIN_FEN.fullmatch(fen) else _EMPTY_BOARD for fen in fens]).split(" ")
    black_moves = np.frombuffer("".join(fields[1::6]).encode(), np.uint8) == ord("b")
    us, them = _sides(_squares(fields[0::6]), black_moves)
    en_passant = np.array([_EN_PASSANT[name] for name in fields[3::6]], np.uint64)
    en_passant = np.where(black_moves, en_passant.byteswap(), en_passant)
    empty = ~(us.pieces | them.pieces)

    checkers, blocks, pinned = _checks_and_pins(us, them, empty)
    passed_over = en_passant & chess.BB_RANK_6 & empty & _step(them.pawns, _UP) & _step(empty, _DOWN)
    playable: Mask = (
        us.is_possible
        & them.is_possible
        & (us.attacks(empty, _UP_CAPTURES) & them.king == 0)
        & (np.bitwise_count(checkers) <= 1)
        & ((en_passant == 0) | ((passed_over != 0) & (checkers == 0)))
        & (us.pawns | them.pawns | us.rooks | them.rooks != 0)  # enough to mate with
        & (_some_moves(us, them, empty, np.where(checkers != 0, checkers | blocks, ~us.pieces), pinned) != 0)
    )
    return playable


def _squares(placements: list[str]) -> NDArray[np.uint8]:
    """A letter for each position, rank and file, from a1."""
    text = " ".join(placements)
    if re.search("[1-8][1-8]", text):
        text = " ".join("8" if re.search("[1-8][1-8]", placement) else placement for placement in placements)
    for empty in range(2, 9):
        text = text.replace(str(empty), "1" * empty)
    blank = "/".join(["1" * 8] * 8)
    text = "/".join([board if _EXPANDED_BOARD.fullmatch(board) else blank for board in text.split(" ")]) + "/"
    return np.frombuffer(text.encode(), np.uint8).reshape(-1, 8, 9)[:, ::-1, :8]


def _sides(squares: NDArray[np.uint8], black_moves: Mask) -> tuple[_Side, _Side]:
    """The side to move and its opponent. Positions with Black to move are flipped, so the mover always plays up."""
    turned = squares[:, ::-1] ^ np.uint8(ord("a") - ord("A"))
    letters = np.where(black_moves[:, None, None], turned, squares).ravel()

    def side(symbols: str) -> _Side:
        pawns, knights, bishops, rooks, queens, king = (
            np.packbits(letters == ord(symbol), bitorder="little").view("<u8") for symbol in symbols
        )
        return _Side(pawns, knights, bishops | queens, rooks | queens, king)

    return side("PNBRQK"), side("pnbrqk")


def _checks_and_pins(us: _Side, them: _Side, empty: Bitboards) -> tuple[Bitboards, Bitboards, Bitboards]:
    """The pieces that give check, the squares that would block it, and our pieces that might be pinned."""
    checkers = (_leaps(us.king, _KNIGHT) & them.knights) | (_leaps(us.king, _UP_CAPTURES) & them.pawns)
    blocks, pinned = np.zeros_like(empty), np.zeros_like(empty)
    for sliders, steps in ((them.rooks, _STRAIGHT), (them.bishops, _DIAGONAL)):
        for step in steps:
            ray = _ray(us.king, step, empty)
            checkers |= ray & sliders
            blocks |= ray * (ray & sliders != 0)
            blocker = ray & us.pieces
            pinned |= blocker * (_ray(blocker, step, empty) & sliders != 0)
    return checkers, blocks, pinned


def _some_moves(us: _Side, them: _Side, empty: Bitboards, targets: Bitboards, pinned: Bitboards) -> Bitboards:
    """Squares to which there is a legal move. The rarer kinds of move are left out."""
    pawns = us.pawns & ~pinned
    pawn_moves = (_step(pawns, _UP) & empty) | (_leaps(pawns, _UP_CAPTURES) & them.pieces)
    safe = ~us.pieces & ~them.attacks(empty | us.king, _DOWN_CAPTURES)
    moves: Bitboards = (pawn_moves | us.piece_attacks(empty, ~pinned)) & targets
    moves |= _leaps(us.king, _STRAIGHT + _DIAGONAL) & safe
    return moves


def _step(squares: Bitboards, step: Step) -> Bitboards:
    files, ranks = step
    shift = 8 * ranks + files
    moved = squares << np.uint64(shift) if shift > 0 else squares >> np.uint64(-shift)
    return moved & _LANDING_FILES[files]


def _leaps(squares: Bitboards, steps: Sequence[Step]) -> Bitboards:
    reached: Bitboards = np.bitwise_or.reduce([_step(squares, step) for step in steps])
    return reached


def _ray(squares: Bitboards, step: Step, empty: Bitboards) -> Bitboards:
    """The squares along a ray, up to and including the first piece."""
    reached = _step(squares, step)
    for _ in range(6):
        reached |= _step(reached & empty, step)
    return reached
