"""The rules of Lines of Action. A side's pieces are a bitboard, with a1 as bit 0 and h8 as bit 63.

A piece moves in a straight line, exactly as many squares as there are pieces on that whole line. It may jump its own
pieces but not the opponent's, and captures by landing on one. A side wins by joining all its pieces into one group.
"""

from collections.abc import Iterator

BLACK = 0x7E0000000000007E  # on the first and last ranks; Black moves first
WHITE = 0x0081818181818100  # on the first and last files
NOT_FILE_A, NOT_FILE_H = 0xFEFEFEFEFEFEFEFE, 0x7F7F7F7F7F7F7F7F

Ray = dict[int, tuple[int, int]]  # by distance: the square reached, and the squares passed over


def _ray(square: int, right: int, up: int) -> Ray:
    ray, passed = {}, 0
    for distance in range(1, 8):
        file, rank = square % 8 + right * distance, square // 8 + up * distance
        if 0 <= file < 8 and 0 <= rank < 8:
            ray[distance] = (1 << 8 * rank + file, passed)
            passed |= 1 << 8 * rank + file
    return ray


def _lines(square: int) -> Iterator[tuple[int, Ray]]:
    """For each of the eight directions: the whole line through the square, and the ray along it."""
    for right, up in ((1, 0), (0, 1), (1, 1), (1, -1)):
        rays = _ray(square, right, up), _ray(square, -right, -up)
        line = (1 << square) + sum(target for ray in rays for target, _ in ray.values())
        yield from ((line, ray) for ray in rays if ray)


_LINES = {1 << square: list(_lines(square)) for square in range(64)}


def moves(own: int, other: int) -> list[tuple[int, int]]:
    """Both sides' pieces after each legal move of `own`. A side that has no move passes."""
    found, occupied, left = [], own | other, own
    while left:
        piece = left & -left
        left ^= piece
        for line, ray in _LINES[piece]:
            if step := ray.get((line & occupied).bit_count()):
                target, passed = step
                if not (target & own or passed & other):
                    found.append((own ^ piece | target, other & ~target))
    return found or [(own, other)]


def first_group(pieces: int) -> int:
    """The pieces that are joined to the lowest one, along ranks, files and diagonals."""
    group, before = pieces & -pieces, 0
    while group != before:
        before = group
        row = group | (group & NOT_FILE_H) << 1 | (group & NOT_FILE_A) >> 1
        group = (row | row << 8 | row >> 8) & pieces
    return group


def result(mover: int, other: int) -> int | None:
    """The score of the side that has just moved, if the game is over. A move that joins both sides wins."""
    if first_group(mover) == mover:
        return 1
    return 0 if first_group(other) == other else None
