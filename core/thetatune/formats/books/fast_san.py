"""Play ordinary SAN moves from the standard start, several times faster than `chess.Board` does.

Anything rare or wrong (a promotion, en passant, an ambiguous or illegal move) is left to python-chess.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

import chess
from chess import (
    BB_DIAG_ATTACKS,
    BB_DIAG_MASKS,
    BB_FILE_ATTACKS,
    BB_FILE_MASKS,
    BB_KING_ATTACKS,
    BB_KNIGHT_ATTACKS,
    BB_PAWN_ATTACKS,
    BB_RANK_ATTACKS,
    BB_RANK_MASKS,
)

_EMPTY = "1"
_START = list("RNBQKBNR" + "P" * 8 + _EMPTY * 32 + "p" * 8 + "rnbqkbnr")
_START_BOARDS = {symbol: sum(1 << at for at in range(64) if _START[at] == symbol) for symbol in "PNBRQKpnbrqk"}
_SYMBOLS = (tuple("pnbrqk"), tuple("PNBRQK"))  # by colour
_SAN = re.compile(r"(?:([NBRQK])([a-h])?([1-8])?x?|([a-h])x)?([a-h][1-8])[+#]?")
_RIGHTS_LOST = {chess.E1: "KQ", chess.H1: "K", chess.A1: "Q", chess.E8: "kq", chess.H8: "k", chess.A8: "q"}
# The right, the rook's file, and where the king and the rook land.
_CASTLING = {"O-O": ("K", 7, 6, 5), "O-O-O": ("Q", 0, 2, 3)}


def fen_after(moves: Iterable[str]) -> str | None:
    """The FEN after these moves, or None if python-chess has to play them."""
    board = _Board()
    return board.fen() if all(map(board.play, moves)) else None


@lru_cache(maxsize=2**13)
def _parsed(san: str) -> tuple[str, int, int] | None:
    """The piece, the squares that it may come from, and its target. A pawn that advances has no symbol."""
    if (found := _SAN.fullmatch(san)) is None:
        return None
    piece, file, rank, pawn_file, target = found.groups()
    origins = chess.BB_ALL
    if file := file or pawn_file:
        origins &= chess.BB_FILES[chess.FILE_NAMES.index(file)]
    if rank:
        origins &= chess.BB_RANKS[int(rank) - 1]
    if not piece and target[1] in "18":
        return None
    return piece or ("P" if pawn_file else ""), origins, chess.parse_square(target)


def _diagonals(square: int, occupied: int) -> int:
    return BB_DIAG_ATTACKS[square][BB_DIAG_MASKS[square] & occupied]


def _lines(square: int, occupied: int) -> int:
    along_rank = BB_RANK_ATTACKS[square][BB_RANK_MASKS[square] & occupied]
    return along_rank | BB_FILE_ATTACKS[square][BB_FILE_MASKS[square] & occupied]


class _Board:
    def __init__(self) -> None:
        self.squares = _START.copy()
        self.boards = _START_BOARDS.copy()
        self.occupied = chess.BB_RANK_1 | chess.BB_RANK_2 | chess.BB_RANK_7 | chess.BB_RANK_8
        self.white = True
        self.rights = "KQkq"
        self.plies = self.clock = 0
        self.may_have_en_passant = False

    def play(self, san: str) -> bool:
        """Play the move if it is ordinary and legal. After False, the board is in an undefined state."""
        self.may_have_en_passant = False
        self.clock += 1
        if not (self._step(*parsed) if (parsed := _parsed(san)) else self._castle(san.rstrip("+#"))):
            return False
        in_check = self._is_attacked(self.boards["K" if self.white else "k"].bit_length() - 1)
        self.white = not self.white
        self.plies += 1
        return not in_check

    def fen(self) -> str | None:
        if self.may_have_en_passant:
            return None
        squares = "".join(self.squares)
        placement = "/".join([squares[at : at + 8] for at in range(56, -8, -8)])
        for empty in range(8, 1, -1):
            placement = placement.replace(_EMPTY * empty, str(empty))
        return f"{placement} {'w' if self.white else 'b'} {self.rights or '-'} - {self.clock} {self.plies // 2 + 1}"

    def _step(self, piece: str, origins: int, target: int) -> bool:
        taken = self.squares[target]
        if not piece:
            return taken == _EMPTY and self._advance(target)
        if taken in _SYMBOLS[self.white] or (piece == "P" and taken == _EMPTY):
            return False
        origins &= self.boards[piece if self.white else piece.lower()] & self._attack_origins(piece, target)
        if origins.bit_count() != 1:
            return False
        if taken != _EMPTY:
            self.boards[taken] ^= 1 << target
            self.clock = 0
        self._move(origins.bit_length() - 1, target)
        return True

    def _advance(self, target: int) -> bool:
        pawn, back, fourth_rank = ("P", -8, 3) if self.white else ("p", 8, 4)
        origin = target + back
        if self.squares[origin] == _EMPTY and target >> 3 == fourth_rank:
            self.may_have_en_passant = bool(BB_PAWN_ATTACKS[self.white][origin] & self.boards[pawn.swapcase()])
            origin += back
        if self.squares[origin] != pawn:
            return False
        self.clock = 0
        self._move(origin, target)
        return True

    def _castle(self, san: str) -> bool:
        if san not in _CASTLING:
            return False
        right, *files = _CASTLING[san]
        king, rook, king_target, rook_target = (file + (0 if self.white else 56) for file in (4, *files))
        if (right if self.white else right.lower()) not in self.rights or chess.between(king, rook) & self.occupied:
            return False
        if self._is_attacked(king) or self._is_attacked(rook_target):
            return False
        self._move(king, king_target)
        self._move(rook, rook_target)
        return True

    def _move(self, origin: int, target: int) -> None:
        symbol = self.squares[target] = self.squares[origin]
        self.squares[origin] = _EMPTY
        self.boards[symbol] ^= 1 << origin | 1 << target
        self.occupied = self.occupied ^ 1 << origin | 1 << target
        if origin in _RIGHTS_LOST or target in _RIGHTS_LOST:
            for right in _RIGHTS_LOST.get(origin, "") + _RIGHTS_LOST.get(target, ""):
                self.rights = self.rights.replace(right, "")

    def _attack_origins(self, piece: str, square: int) -> int:
        """The squares from which a `piece` of the side to move would attack `square`."""
        if piece == "N":
            return BB_KNIGHT_ATTACKS[square]
        if piece == "P":
            return BB_PAWN_ATTACKS[not self.white][square]
        if piece == "K":
            return BB_KING_ATTACKS[square]
        diagonals = 0 if piece == "R" else _diagonals(square, self.occupied)
        return diagonals if piece == "B" else diagonals | _lines(square, self.occupied)

    def _is_attacked(self, square: int) -> bool:
        pawn, knight, bishop, rook, queen, king = _SYMBOLS[not self.white]
        boards = self.boards
        return bool(
            _diagonals(square, self.occupied) & (boards[bishop] | boards[queen])
            or _lines(square, self.occupied) & (boards[rook] | boards[queen])
            or BB_KNIGHT_ATTACKS[square] & boards[knight]
            or BB_PAWN_ATTACKS[self.white][square] & boards[pawn]
            or BB_KING_ATTACKS[square] & boards[king]
        )
