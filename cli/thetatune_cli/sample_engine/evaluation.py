"""Evaluation by piece-square tables, in centipawns."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

from thetatune_cli.sample_engine.position import BISHOP, EMPTY, KING, KNIGHT, PAWN, QUEEN, ROOK, THEIRS, Move, Position

PAWN_VALUE = 100
_ENDGAME_UNITS = 10  # of the 24 at the start, where a minor piece is 1, a rook 2 and a queen 4


class Weights(NamedTuple):
    """In centipawns. Each positional weight is the difference between the best square and the worst."""

    knight_value: int = 320
    bishop_value: int = 330
    rook_value: int = 500
    queen_value: int = 950
    centralisation: int = 50  # of knights and bishops
    centre_pawns: int = 25
    pawn_advance: int = 90  # halved before the endgame
    king_attack: int = 40  # pieces near the other king
    king_safety: int = 70  # the king at home, before the endgame
    king_activity: int = 60  # the king in the centre, in the endgame


def bounds(weight: str) -> tuple[int, int]:
    return (0, 2000) if weight.endswith("_value") else (-300, 300)


def _centre(square: int) -> float:
    """1 in the middle of the board and 0 in a corner."""
    return (7 - abs(square % 8 - 3.5) - abs(square // 8 - 3.5)) / 6


def _nearness(square: int, other: int) -> float:
    return 1 - (abs(square % 8 - other % 8) + abs(square // 8 - other // 8)) / 14


# Each feature spans at most 1. Centre and nearness are shifted by 0.5, so that they don't change what a piece is worth.
_CENTRE = [_centre(square) - 0.5 for square in range(64)]
_NEARNESS = [[_nearness(square, king) - 0.5 for square in range(64)] for king in range(64)]
_ADVANCE = [((square // 8 - 1) / 5) ** 2 for square in range(64)]
_PAWN_CENTRE = [(square // 8 in (3, 4)) * (0, 0, 0.5, 1, 1, 0.5, 0, 0)[square % 8] for square in range(64)]
_SHELTER = [max(0, 1 - square // 8 / 3) * (1, 1, 0.8, 0.6, 0.6, 0.8, 1, 1)[square % 8] for square in range(64)]

Tables: TypeAlias = dict[int, list[int]]  # for each piece, its value on each square


@lru_cache(maxsize=16)
def _tables(weights: Weights, their_king: int, endgame: bool) -> Tables:
    advance = weights.pawn_advance * (1 if endgame else 0.5)
    king, king_feature = (weights.king_activity, _CENTRE) if endgame else (weights.king_safety, _SHELTER)
    attack = [round(weights.king_attack * nearness) for nearness in _NEARNESS[their_king]]
    minor = [round(weights.centralisation * centre) + near // 2 for centre, near in zip(_CENTRE, attack, strict=True)]
    pawn = [round(advance * a + weights.centre_pawns * c) for a, c in zip(_ADVANCE, _PAWN_CENTRE, strict=True)]
    return {
        PAWN: [PAWN_VALUE + bonus for bonus in pawn],
        KNIGHT: [weights.knight_value + bonus for bonus in minor],
        BISHOP: [weights.bishop_value + bonus for bonus in minor],
        ROOK: [weights.rook_value + bonus for bonus in attack],
        QUEEN: [weights.queen_value + bonus for bonus in attack],
        KING: [round(king * feature) for feature in king_feature],
    }


class Evaluation:
    """Piece-square tables for the root's king squares and phase, which let the search score moves incrementally."""

    def __init__(self, weights: Weights, root: Position) -> None:
        pieces = root.board.upper()
        units = pieces.count(KNIGHT) + pieces.count(BISHOP) + 2 * pieces.count(ROOK) + 4 * pieces.count(QUEEN)
        ours = _tables(weights, root.board.index(KING + THEIRS), units <= _ENDGAME_UNITS)
        theirs = _tables(weights, 63 - root.board.index(KING), units <= _ENDGAME_UNITS)
        self._sides = {root.white: (ours, theirs), not root.white: (theirs, ours)}

    def score(self, position: Position) -> int:
        """The score for the side to move."""
        ours, theirs = self._sides[position.white]
        return sum(
            ours[piece][square] if piece in ours else -theirs[piece - THEIRS][63 - square]
            for square, piece in enumerate(position.board)
            if piece != EMPTY
        )

    def gains(self, position: Position, moves: list[Move]) -> list[tuple[int, int, Move]]:
        """Each move as (ordering key, change in score, move), with the most promising first."""
        ours, theirs = self._sides[position.white]
        board, ranked = position.board, []
        for move in moves:
            origin, target, arriving = move
            leaving = ours[board[origin]][origin]
            rank = gain = ours[arriving][target] - leaving
            if (victim := board[target]) != EMPTY:
                gain += theirs[victim - THEIRS][63 - target]
                rank = gain - leaving // 16  # take with the least valuable piece first
            elif arriving == PAWN and target == position.en_passant:
                rank = gain = gain + theirs[PAWN][63 - (target - 8)]
            elif arriving == KING and abs(target - origin) == 2:
                rank = gain = gain + ours[ROOK][(origin + target) // 2] - ours[ROOK][7 if target > origin else 0]
            ranked.append((rank, gain, move))
        ranked.sort(reverse=True)
        return ranked
