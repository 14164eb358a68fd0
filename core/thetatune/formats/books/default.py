"""The books that a run gets when it names none."""

import gzip
from collections.abc import Iterator
from functools import cache
from hashlib import sha256, shake_128
from importlib.resources import files
from itertools import count

import chess

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book, Positions
from thetatune.formats.books.castling import has_castling
from thetatune.variants import board_class, canonical_variant

GENERATED_POSITIONS = 2000
_ATTEMPTS_AT_A_LENGTH = 5000
_CHESS960_STARTS = 960
_FIRST_CHESS_BOOK = "3ccc548a4e12b3c1c480592229aa4aae529213de973fcaaef4a1d9e9798c6631"  # of 4,000 positions


def default_book(variant: str = "chess", chess960: bool = False) -> Book:
    return _default_book(canonical_variant(variant), chess960)


def default_book_hashes(variant: str = "chess", chess960: bool = False) -> set[str]:
    """The SHA-256 of each book that any version has given to a run which named none."""
    book = default_book(variant, chess960)
    return {book.sha256, _FIRST_CHESS_BOOK} if book.variant == "chess" and not chess960 else {book.sha256}


@cache
def _default_book(variant: str, chess960: bool) -> Book:
    if variant == "chess" and not chess960:
        text = gzip.decompress(files(__package__).joinpath("default.epd.gz").read_bytes())
    else:
        text = "".join(f"{fen}\n" for fen in generate_fens(variant, chess960, GENERATED_POSITIONS)).encode()
    digest = sha256(text)
    if variant != "chess":  # two variants may have the same positions, and a book's hash alone identifies it
        digest.update(variant.encode())
    return Book(Positions(text.decode().splitlines()), digest.hexdigest(), variant, chess960)


def generate_fens(variant: str, chess960: bool, positions: int) -> list[str]:
    """Positions a few quiet moves from the start. A hash chooses the moves, so every machine makes the same book."""
    found: dict[str, None] = {}
    for attempt, board in enumerate(_starts(variant, chess960)):
        # Lines grow longer if short ones give too few positions.
        plies = (2 if chess960 else 4) + 2 * (attempt // _ATTEMPTS_AT_A_LENGTH)
        if _play(board, shake_128(f"book:{variant}:{attempt}".encode()).digest(plies)) and _is_a_fair_start(board):
            board.halfmove_clock = 0  # so that a transposition is the same line
            found[board.fen()] = None
            if len(found) == positions:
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
        if not has_castling(variant):
            board.castling_rights = chess.BB_EMPTY
        yield board


def _play(board: chess.Board, choices: bytes) -> bool:
    """Play a move for each byte, and return whether all were legal.

    Only the chosen moves are checked for legality, which saves most of the time in atomic.
    """
    for choice in choices:
        moves = list(board.generate_pseudo_legal_moves(to_mask=~board.occupied & chess.BB_ALL))
        moves.sort(key=lambda move: (move.from_square, move.to_square))  # python-chess promises no order
        if not moves or not board.is_legal(move := moves[choice % len(moves)]):
            return False
        board.push(move)
    return True


def _is_a_fair_start(board: chess.Board) -> bool:
    """No check, no finished game, and no capture to make, except in variants whose sides begin in contact."""
    if board.uci_variant not in ("horde", "racingkings") and any(board.generate_legal_captures()):
        return False
    return not (board.is_check() or board.is_game_over())
