"""A Lines of Action player that looks one move ahead, and judges a position by five weights."""

import math
from random import Random

from rules import NOT_FILE_A, NOT_FILE_H, moves, result

_SQUARES_OF_THE_CENTRE = (0x007E7E7E7E7E7E00, 0x00003C3C3C3C0000, 0x0000001818000000)  # 6×6, 4×4 and 2×2
_NOISE = 10  # added at random to each move's value, so that the size of the weights matters as well as their ratios

Weights = dict[str, float]


def evaluate(pieces: int, weights: Weights) -> float:
    """The value of one side's pieces."""
    count = pieces.bit_count()
    east, west = (pieces & NOT_FILE_H) << 1, (pieces & NOT_FILE_A) >> 1
    straight = (pieces & east).bit_count() + (pieces & pieces << 8).bit_count()
    diagonal = (pieces & east << 8).bit_count() + (pieces & west << 8).bit_count()
    depth = sum([(pieces & squares).bit_count() for squares in _SQUARES_OF_THE_CENTRE])
    return (
        weights["Centre"] * depth
        + weights["Straight links"] * straight
        + weights["Diagonal links"] * diagonal
        + weights["Pieces"] * count
        - weights["Compactness"] * _span(pieces)
    )


def _span(pieces: int) -> int:
    """The width plus the height of the smallest rectangle around the pieces."""
    files = pieces | pieces >> 32
    files |= files >> 16
    files = (files | files >> 8) & 0xFF
    height = (pieces.bit_length() - 1) // 8 - ((pieces & -pieces).bit_length() - 1) // 8
    return files.bit_length() - (files & -files).bit_length() + height


def best_move(own: int, other: int, weights: Weights, random: Random) -> tuple[int, int]:
    untouched = evaluate(other, weights)

    def value(move: tuple[int, int]) -> float:
        if (score := result(*move)) is not None:
            return math.inf if score else -math.inf
        theirs = untouched if move[1] == other else evaluate(move[1], weights)
        return evaluate(move[0], weights) - theirs + _NOISE * random.random()

    return max(moves(own, other), key=value)
