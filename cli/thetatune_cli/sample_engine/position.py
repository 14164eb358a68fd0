"""The rules of chess.

The board is rotated after every move, so the side to move always has the capital letters and moves up the board from
square 0. Each rule is therefore written once for both colours.
"""

from typing import NamedTuple, TypeAlias

START = "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w KQkq - 0 1"
EMPTY, PAWN, KNIGHT, BISHOP, ROOK, QUEEN, KING = b".PNBRQK"
THEIRS = ord("a") - ord("A")  # added to a piece, it gives the opponent's
SQUARE_NAMES = [file + rank for rank in "12345678" for file in "abcdefgh"]

Move: TypeAlias = tuple[int, int, int]  # from, to, and the piece that arrives, which is new after a promotion
Rays: TypeAlias = list[list[list[int]]]  # for each square, the lines that lead away from it


def _rays(steps: list[tuple[int, int]], length: int) -> Rays:
    def ray(square: int, right: int, up: int) -> list[int]:
        points = ((square % 8 + n * right, square // 8 + n * up) for n in range(1, length + 1))
        return [8 * rank + file for file, rank in points if 0 <= file < 8 and 0 <= rank < 8]

    return [[line for step in steps if (line := ray(square, *step))] for square in range(64)]


_STRAIGHT = [(0, 1), (1, 0), (-1, 0), (0, -1)]
_DIAGONAL = [(1, 1), (-1, 1), (1, -1), (-1, -1)]
RAYS = {
    PAWN: _rays(_DIAGONAL[:2], 1),  # its captures
    KNIGHT: _rays([(1, 2), (-1, 2), (2, 1), (-2, 1), (2, -1), (-2, -1), (1, -2), (-1, -2)], 1),
    BISHOP: _rays(_DIAGONAL, 7),
    ROOK: _rays(_STRAIGHT, 7),
    QUEEN: _rays(_STRAIGHT + _DIAGONAL, 7),
    KING: _rays(_STRAIGHT + _DIAGONAL, 1),
}
_ROOK_HOMES = {"K": 7, "Q": 0, "k": 63, "q": 56}


def _lines_of_attack(square: int) -> list[list[tuple[int, bytes]]]:
    """The lines that lead to a square, each step with the opponent's pieces that would attack from there."""
    lines = [[(origin, b"n")] for (origin,) in RAYS[KNIGHT][square]]
    for piece, sliders in ((BISHOP, b"bq"), (ROOK, b"rq")):
        for nearest, *rest in RAYS[piece][square]:
            steppers = b"kp" if [nearest] in RAYS[PAWN][square] else b"k"
            lines.append([(nearest, sliders + steppers), *((origin, sliders) for origin in rest)])
    return lines


_LINES_OF_ATTACK = [_lines_of_attack(square) for square in range(64)]


def _attacked(board: bytes | bytearray, square: int) -> bool:
    for line in _LINES_OF_ATTACK[square]:
        for origin, attackers in line:
            if (piece := board[origin]) != EMPTY:
                if piece in attackers:
                    return True
                break
    return False


class Position(NamedTuple):
    board: bytes
    white: bool  # to move
    castling: tuple[int, ...]  # the squares of the rooks that may still castle
    en_passant: int | None

    @classmethod
    def from_fen(cls, fen: str) -> "Position":
        placement, turn, rights, passed = fen.split()[:4]
        ranks = ["".join("." * int(c) if c.isdigit() else c for c in rank) for rank in placement.split("/")]
        board = "".join(reversed(ranks)).encode()
        if [len(rank) for rank in ranks] != [8] * 8 or board.translate(None, b".PNBRQKpnbrqk"):
            raise ValueError("the board is not eight ranks of eight squares")
        if board.count(b"K") != 1 or board.count(b"k") != 1 or b"P" in (board[:8] + board[56:]).upper():
            raise ValueError("each side needs one king, and no pawn may stand on the first or last rank")
        castling = tuple(
            home
            for right, home in _ROOK_HOMES.items()
            if right in rights and (board[home], board[home // 8 * 8 + 4]) == tuple(b"RK" if home < 8 else b"rk")
        )
        en_passant = None if passed == "-" else SQUARE_NAMES.index(passed)
        if turn == "w":
            position = cls(board, True, castling, en_passant)
        else:
            turned = tuple(63 - home for home in castling)
            position = cls(board[::-1].swapcase(), False, turned, en_passant and 63 - en_passant)
        if _attacked(other := position.board[::-1].swapcase(), other.index(KING)):
            raise ValueError("the side that has just moved is in check")
        return position

    def in_check(self) -> bool:
        return _attacked(self.board, self.board.index(KING))

    def moves(self, quiet: bool = True) -> list[Move]:
        """The pseudo-legal moves, which may leave the king in check. Without `quiet`, only captures and promotions."""
        board = self.board
        found: list[Move] = []
        for origin, piece in enumerate(board):
            if piece == EMPTY or piece > ROOK:  # the rook's letter is the last capital
                continue
            if piece == PAWN:
                self._add_pawn_moves(found, origin, quiet)
                continue
            for ray in RAYS[piece][origin]:
                for target in ray:
                    if (occupant := board[target]) != EMPTY:
                        if occupant > ROOK:
                            found.append((origin, target, piece))
                        break
                    if quiet:
                        found.append((origin, target, piece))
        if quiet and self.castling:
            self._add_castling(found)
        return found

    def _add_pawn_moves(self, found: list[Move], origin: int, quiet: bool) -> None:
        board = self.board
        if origin >= 48:
            targets = [target for (target,) in RAYS[PAWN][origin] if board[target] > ROOK]
            targets += [origin + 8] * (board[origin + 8] == EMPTY)
            found += [(origin, target, piece) for target in targets for piece in b"QNRB"]
            return
        for (target,) in RAYS[PAWN][origin]:
            if board[target] > ROOK or target == self.en_passant:
                found.append((origin, target, PAWN))
        if quiet and board[origin + 8] == EMPTY:
            found.append((origin, origin + 8, PAWN))
            if origin < 16 and board[origin + 16] == EMPTY:
                found.append((origin, origin + 16, PAWN))

    def _add_castling(self, found: list[Move]) -> None:
        board, king = self.board, self.board.index(KING)
        for rook in self.castling:
            if rook < 8 and not board[min(king, rook) + 1 : max(king, rook)].strip(b"."):
                step = 1 if rook > king else -1
                if not _attacked(board, king) and not _attacked(board, king + step):
                    found.append((king, king + 2 * step, KING))

    def play(self, move: Move) -> "Position | None":
        """The position after a move, or None if it leaves the king in check."""
        origin, target, arriving = move
        board = bytearray(self.board)
        board[origin], board[target] = EMPTY, arriving
        en_passant = None
        if arriving == PAWN:
            if target == self.en_passant:
                board[target - 8] = EMPTY
            elif target - origin == 16 and PAWN + THEIRS in (board[target - 1], board[target + 1]):
                en_passant = 63 - (origin + 8)
        elif arriving == KING and abs(target - origin) == 2:
            board[7 if target > origin else 0], board[(origin + target) // 2] = EMPTY, ROOK
        if _attacked(board, board.index(KING)):
            return None
        castling = self.castling
        if castling:
            kept = [rook for rook in castling if rook != origin and rook != target and (arriving != KING or rook > 7)]
            castling = tuple([63 - rook for rook in kept])
        return Position(bytes(board[::-1]).swapcase(), not self.white, castling, en_passant)

    def uci(self, move: Move) -> str:
        """A move in UCI's notation."""
        origin, target, arriving = move
        promotion = "" if arriving == self.board[origin] else chr(arriving + THEIRS)
        return "".join(SQUARE_NAMES[square if self.white else 63 - square] for square in (origin, target)) + promotion

    def after(self, text: str) -> "Position":
        """The position after a move in UCI's notation."""
        origin = SQUARE_NAMES.index(text[:2]) if self.white else 63 - SQUARE_NAMES.index(text[:2])
        for move in self.moves():
            if move[0] == origin and self.uci(move) == text and (position := self.play(move)):
                return position
        raise ValueError(f"{text} is not a legal move")
