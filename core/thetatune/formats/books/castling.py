"""Whether a position's castling rights are possible, and whether they make it Chess960."""

import re
from enum import IntEnum
from functools import lru_cache

_FILES = "ABCDEFGH"
_RIGHTS = re.compile("([KQA-H]{0,2})([kqa-h]{0,2})")
_EXPAND_DIGITS = str.maketrans({str(empty): "." * empty for empty in range(1, 9)} | {"~": ""})


class Castling(IntEnum):
    """The kind of castling rights. A position has the greater of White's value and Black's."""

    STANDARD = 0
    PERHAPS_CHESS960 = 1  # or a standard position whose king or rook has moved, with the right left in by mistake
    CHESS960 = 2
    IMPOSSIBLE = 3


def castling_of(placement: str, rights: str) -> Castling:
    if rights == "-":
        return Castling.STANDARD
    ranks = placement.split("/")
    if (sides := _sides(rights)) is None or len(ranks) < 8:
        return Castling.IMPOSSIBLE
    return max(_side(ranks[7], sides[0]), _side(ranks[0].swapcase(), sides[1]))


@lru_cache(maxsize=2**13)
def _sides(rights: str) -> tuple[str, str] | None:
    found = _RIGHTS.fullmatch(rights)
    return (found[1], found[2].upper()) if found else None


@lru_cache(maxsize=2**16)
def _side(back_rank: str, rights: str) -> Castling:
    """Classify one side's rights, written as White's.

    K and Q mean the outermost rook, as in X-FEN. A file's letter means the rook on that file.
    """
    if not rights:
        return Castling.STANDARD
    squares = back_rank.translate(_EXPAND_DIGITS)[:8]
    king = squares.find("K")
    outermost = {"K": squares.rfind("R", king), "Q": squares.find("R", 0, max(king, 0))}
    rooks = [outermost[right] if right in outermost else _FILES.index(right) for right in rights]
    if not 0 < king < 7 or any(rook < 0 or squares[rook : rook + 1] != "R" for rook in rooks):
        return Castling.IMPOSSIBLE
    if len({rook > king for rook in rooks}) < len(rooks):
        return Castling.IMPOSSIBLE
    if not set(rights) <= outermost.keys():
        return Castling.CHESS960
    if king == 4 and set(rooks) <= {0, 7}:
        return Castling.STANDARD
    return Castling.PERHAPS_CHESS960 if "." in squares else Castling.CHESS960
