"""The rules of standard chess, on a plain array of squares.

Refereeing a move takes only testing that move and finding one legal reply, which this does faster than python-chess.
The gain is a few percent of a game's time at short limits. The target of 1.4 times a `chess.engine` loop has no margin
without it. `benchmarks.games.speed rules` measures the gain, and the tests compare the two move by move.
"""

from typing import TypeAlias

import chess
from chess import BISHOP, KING, KNIGHT, PAWN, QUEEN, ROOK

from thetatune.variants import base
from thetatune.variants.base import Ending, Rules

# A square holds 0, or a piece's type plus its side.
_WHITE, _BLACK = 8, 16
_BOTH = _WHITE | _BLACK
_TYPE = 7

_Squares: TypeAlias = tuple[int, ...]

_STRAIGHT = ((0, 1), (0, -1), (1, 0), (-1, 0))
_DIAGONAL = ((1, 1), (1, -1), (-1, 1), (-1, -1))
_JUMPS = ((1, 2), (2, 1), (-1, 2), (-2, 1), (1, -2), (2, -1), (-1, -2), (-2, -1))


def _rays(directions: tuple[tuple[int, int], ...], reach: int = 7) -> list[tuple[_Squares, ...]]:
    """For each square, list the squares in each direction, nearest first."""

    def ray(square: int, right: int, up: int) -> _Squares:
        places = ((square % 8 + right * n, square // 8 + up * n) for n in range(1, reach + 1))
        return tuple(8 * rank + file for file, rank in places if 0 <= file < 8 and 0 <= rank < 8)

    return [tuple(filter(None, (ray(square, *direction) for direction in directions))) for square in range(64)]


def _steps(directions: tuple[tuple[int, int], ...]) -> list[_Squares]:
    return [tuple(ray[0] for ray in rays) for rays in _rays(directions, reach=1)]


_RAYS = {
    KNIGHT: _rays(_JUMPS, reach=1),
    BISHOP: _rays(_DIAGONAL),
    ROOK: _rays(_STRAIGHT),
    QUEEN: _rays(_STRAIGHT + _DIAGONAL),
    KING: _rays(_STRAIGHT + _DIAGONAL, reach=1),
}
_PAWN_CAPTURES = {_WHITE: _steps(((1, 1), (-1, 1))), _BLACK: _steps(((1, -1), (-1, -1)))}
_KNIGHT_STEPS, _KING_STEPS = _steps(_JUMPS), _steps(_STRAIGHT + _DIAGONAL)
_ROOK_RAYS, _BISHOP_RAYS = _RAYS[ROOK], _RAYS[BISHOP]
_IN_LINE = [frozenset({square}.union(*rays)) for square, rays in enumerate(_RAYS[QUEEN])]

_SQUARES = {name.encode(): square for square, name in enumerate(chess.SQUARE_NAMES)}
_LETTERS = {KNIGHT: "N", BISHOP: "B", ROOK: "R", QUEEN: "Q", KING: "K"}
_PROMOTIONS = {b"": 0, b"n": KNIGHT, b"b": BISHOP, b"r": ROOK, b"q": QUEEN}
# Maps a castling move, in the usual notation or as the king taking its rook, to its usual notation, the king's
# destination and the rook's square.
_CASTLINGS = {
    b"e1" + file + b"1": (b"e1" + end + b"1", _SQUARES[end + b"1"], _SQUARES[corner + b"1"])
    for end, corner in ((b"g", b"h"), (b"c", b"a"))
    for file in (end, corner)
}
_CASTLINGS |= {
    move.replace(b"1", b"8"): (text.replace(b"1", b"8"), end + 56, corner + 56)
    for move, (text, end, corner) in _CASTLINGS.items()
}


class ChessRules(Rules):
    def __init__(self, board: chess.Board, quiet_plies: int | None = None) -> None:
        """The board must hold a valid position."""
        self._quiet_plies = quiet_plies or base.USUAL_QUIET_PLIES
        self.fen = board.fen()
        self.white_to_move = board.turn
        self.move_number = board.fullmove_number
        self._squares = bytearray(64)
        for square, piece in board.piece_map().items():
            self._squares[square] = piece.piece_type | (_WHITE if piece.color else _BLACK)
        self._side = _WHITE if board.turn else _BLACK
        self._king = self._squares.index(KING | self._side)
        self._in_check = board.is_check()
        self._castling_rooks = board.clean_castling_rights()  # a bit for each square
        self._en_passant = board.ep_square if board.has_legal_en_passant() else None  # only if it can be taken
        self.halfmove_clock = board.halfmove_clock
        self._insufficient_material = board.is_insufficient_material()
        self._seen: dict[tuple[bytes, int, int, int | None], int] = {}
        self._times_seen = self._note_position()

    def play(self, move: bytes) -> bytes | None:
        move = move.lower()
        start, end, promotion = _SQUARES.get(move[:2]), _SQUARES.get(move[2:4]), _PROMOTIONS.get(move[4:])
        squares, side = self._squares, self._side
        if start is None or end is None or promotion is None or not squares[start] & side:
            return None
        kind, captured = squares[start] & _TYPE, squares[end]
        if kind == KING and move in _CASTLINGS:
            move, end, corner = _CASTLINGS[move]
            if not self._may_castle(start, end, corner):
                return None
            squares[corner], squares[(start + end) // 2], captured = 0, ROOK | side, 0
        elif not self._may_move(start, end, promotion):
            return None
        san = "" if self.written is None else self._san(move, kind, start, end)
        if kind == PAWN and end == self._en_passant:
            squares[end ^ 8] = 0
        squares[start], squares[end] = 0, (promotion or kind) | side
        self._pass_turn(kind, start, end, bool(captured))
        if self.written is not None:
            self.written.append(san + ("" if not self._in_check else "+" if self._has_move() else "#"))
        return move

    def write_moves(self) -> None:
        self.written = []

    def play_for_pgn(self, move: bytes) -> str:
        self.written = []
        self.play(move)
        return self.written[0]

    def _san(self, move: bytes, kind: int, start: int, end: int) -> str:
        """Of a legal move that is about to be made, without the sign of a check."""
        text = move.decode()
        if kind == PAWN:
            san = text[2:4] if text[0] == text[2] else f"{text[0]}x{text[2:4]}"
            return f"{san}={text[4:].upper()}" if text[4:] else san
        if kind == KING and move in _CASTLINGS:
            return "O-O" if end > start else "O-O-O"
        return f"{_LETTERS[kind]}{self._origin(start, end)}{'x' if self._squares[end] else ''}{text[2:]}"

    def ending(self) -> Ending | None:
        if not self._has_move():
            if self._in_check:
                return base.BLACK_MATES if self.white_to_move else base.WHITE_MATES
            return base.INSUFFICIENT_MATERIAL if self._insufficient_material else base.STALEMATE
        if self._insufficient_material:
            return base.INSUFFICIENT_MATERIAL
        if self.halfmove_clock >= self._quiet_plies:
            return base.draw_by_count(self._quiet_plies)
        return base.REPETITION if self._times_seen >= 3 else None

    def _pass_turn(self, kind: int, start: int, end: int, captured: bool) -> None:
        mover = self._side
        if self._castling_rooks:
            home_rank = chess.BB_RANK_1 if mover == _WHITE else chess.BB_RANK_8
            self._castling_rooks &= ~(1 << start | 1 << end | (home_rank if kind == KING else 0))
        self._side = side = mover ^ _BOTH
        self._king = self._squares.index(KING | side)
        self._in_check = self._is_attacked(self._king)
        self.white_to_move = side == _WHITE
        self.move_number += side == _WHITE
        self._en_passant = None
        self.halfmove_clock += 1
        if kind == PAWN or captured:
            self.halfmove_clock = 0
            self._seen.clear()
            self._insufficient_material = self._lacks_material()
        if kind == PAWN and abs(end - start) == 16:
            self._en_passant = skipped = end ^ 8
            takers = (square for square in _PAWN_CAPTURES[mover][skipped] if self._squares[square] == PAWN | side)
            if not any(self._is_safe(square, skipped) for square in takers):
                self._en_passant = None
        self._times_seen = self._note_position()

    def _origin(self, start: int, end: int) -> str:
        """Return as much of a piece's square as tells it from others of its kind that can move to `end`."""
        squares, piece = self._squares, self._squares[start]
        rivals = []
        other = -1
        while (other := squares.find(piece, other + 1)) >= 0:
            if other != start and end in self._destinations(other) and self._is_safe(other, end):
                rivals.append(other)
        if not rivals:
            return ""
        name = chess.SQUARE_NAMES[start]
        if all(other % 8 != start % 8 for other in rivals):
            return name[0]
        return name[1] if all(other // 8 != start // 8 for other in rivals) else name

    def _note_position(self) -> int:
        position = (bytes(self._squares), self._side, self._castling_rooks, self._en_passant)
        self._seen[position] = times = self._seen.get(position, 0) + 1
        return times

    def _may_move(self, start: int, end: int, promotion: int) -> bool:
        must_promote = self._squares[start] & _TYPE == PAWN and not 8 <= end < 56
        return bool(promotion) == must_promote and end in self._destinations(start) and self._is_safe(start, end)

    def _destinations(self, start: int) -> list[int]:
        """List where a piece of the side to move can go, without castling and without regard to check."""
        squares, side = self._squares, self._side
        found = []
        if (kind := squares[start] & _TYPE) == PAWN:
            step, home_rank = (8, 1) if side == _WHITE else (-8, 6)
            if not squares[start + step]:
                found.append(start + step)
                if start // 8 == home_rank and not squares[start + 2 * step]:
                    found.append(start + 2 * step)
            for end in _PAWN_CAPTURES[side][start]:
                if squares[end] & (side ^ _BOTH) or end == self._en_passant:
                    found.append(end)
            return found
        for ray in _RAYS[kind][start]:
            for end in ray:
                if piece := squares[end]:
                    if not piece & side:
                        found.append(end)
                    break
                found.append(end)
        return found

    def _is_safe(self, start: int, end: int) -> bool:
        """Whether the move leaves the mover's king out of check."""
        if not self._in_check and start not in _IN_LINE[self._king] and end != self._en_passant:
            return True
        before = self._squares
        self._squares = after = before.copy()
        after[start], after[end] = 0, before[start]
        if end == self._en_passant and before[start] & _TYPE == PAWN:
            after[end ^ 8] = 0
        safe = not self._is_attacked(after.index(KING | self._side))
        self._squares = before
        return safe

    def _is_attacked(self, target: int) -> bool:
        """Whether the side that is not to move attacks the square."""
        squares, enemy = self._squares, self._side ^ _BOTH
        queen = QUEEN | enemy
        for rays, slider in ((_ROOK_RAYS, ROOK | enemy), (_BISHOP_RAYS, BISHOP | enemy)):
            for ray in rays[target]:
                for square in ray:
                    if piece := squares[square]:
                        if piece in (slider, queen):
                            return True
                        break
        for steps, stepper in (
            (_KNIGHT_STEPS, KNIGHT | enemy),
            (_PAWN_CAPTURES[self._side], PAWN | enemy),
            (_KING_STEPS, KING | enemy),
        ):
            for square in steps[target]:
                if squares[square] == stepper:
                    return True
        return False

    def _may_castle(self, start: int, end: int, corner: int) -> bool:
        return bool(
            self._castling_rooks >> corner & 1
            and self._squares[corner] & self._side
            and not any(self._squares[min(start, corner) + 1 : max(start, corner)])
            and not any(self._is_attacked(square) for square in (start, (start + end) // 2, end))
        )

    def _has_move(self) -> bool:
        """Castling needn't be tried: wherever it is legal, so is the king's single step."""
        squares, side = self._squares, self._side
        for kind in (PAWN, KING, KNIGHT, BISHOP, ROOK, QUEEN):
            start = squares.find(kind | side)
            while start >= 0:
                for end in self._destinations(start):
                    if self._is_safe(start, end):
                        return True
                start = squares.find(kind | side, start + 1)
        return False

    def _lacks_material(self) -> bool:
        """Whether neither side can ever mate: there is at most one knight, or only bishops on squares of one colour."""
        squares = self._squares
        if PAWN | _WHITE in squares or PAWN | _BLACK in squares:
            return False
        pieces = [(piece & _TYPE, square) for square, piece in enumerate(squares) if piece and piece & _TYPE != KING]
        if all(kind == BISHOP for kind, _ in pieces):
            return len({(square + square // 8) % 2 for _, square in pieces}) <= 1
        return len(pieces) == 1 and pieces[0][0] == KNIGHT
