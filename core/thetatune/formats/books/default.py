"""The books that a run gets when it names none."""

from collections.abc import Iterator
from functools import cache
from hashlib import sha256, shake_128
from importlib.resources import files
from itertools import count

import chess

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book, Positions
from thetatune.variants import board_class, canonical_variant

GENERATED_POSITIONS = 2000
_RANDOM_PLIES = 4
_CHESS960_STARTS = 960


def default_book(variant: str = "chess", chess960: bool = False) -> Book:
    return _default_book(canonical_variant(variant), chess960)


@cache
def _default_book(variant: str, chess960: bool) -> Book:
    if variant == "chess" and not chess960:
        fens = files(__package__).joinpath("default.epd").read_text("ascii").splitlines()
    else:
        fens = _generated(variant, chess960)
    digest = sha256("".join(f"{fen}\n" for fen in fens).encode())
    if variant != "chess":  # two variants may have the same positions, and a book is known by its hash alone
        digest.update(variant.encode())
    return Book(Positions(fens), digest.hexdigest(), variant, chess960)


def _generated(variant: str, chess960: bool) -> list[str]:
    """A few quiet moves from the start, chosen by a hash so that the book is the same everywhere."""
    found: dict[str, None] = {}
    starts = _starts(variant, chess960)
    for attempt in count():
        board = next(starts)
        plies = _RANDOM_PLIES // 2 if chess960 else _RANDOM_PLIES
        if _play_quietly(board, shake_128(f"book:{variant}:{attempt}".encode()).digest(plies)):
            board.halfmove_clock = 0  # so that a transposition is the same line
            found[board.fen()] = None
        if len(found) == GENERATED_POSITIONS:
            break
    return list(found)


def _starts(variant: str, chess960: bool) -> Iterator[chess.Board]:
    start = board_class(variant)(chess960=chess960)
    if chess960 and start.board_fen() != chess.STARTING_BOARD_FEN:
        raise ThetatuneError(f"The variant {variant} has its own start, and no Chess960 form. Leave Chess960 off.")
    for attempt in count():
        board = start.copy(stack=False)
        if chess960:
            board.set_chess960_pos(attempt % _CHESS960_STARTS)
            if not start.castling_rights:
                board.castling_rights = chess.BB_EMPTY
        yield board


def _play_quietly(board: chess.Board, choices: bytes) -> bool:
    """Whether the moves lead to a position with nothing to take and no check, in which neither side is far ahead."""
    for choice in choices:
        moves = [move for move in board.legal_moves if not board.is_capture(move)]
        if not moves:
            return False
        moves.sort(key=lambda move: (move.from_square, move.to_square))  # python-chess promises no order
        board.push(moves[choice % len(moves)])
    return not (board.is_check() or any(board.generate_legal_captures()) or board.is_game_over())
