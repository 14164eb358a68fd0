"""The books that a run gets when it names none."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files

from thetatune.formats.books.book import Book, Positions
from thetatune.variants import VARIANTS, playable_variant

_FIRST_CHESS_BOOK = "3ccc548a4e12b3c1c480592229aa4aae529213de973fcaaef4a1d9e9798c6631"  # of 4,000 positions


def default_book(variant: str = "chess", chess960: bool = False) -> Book:
    game = playable_variant(variant)
    game.validate_chess960(chess960)
    return _default_book(game.name, chess960)


def default_book_hashes(variant: str = "chess", chess960: bool = False) -> set[str]:
    """The SHA-256 of each book that any version has given to a run which named none."""
    book = default_book(variant, chess960)
    return {book.sha256, _FIRST_CHESS_BOOK} if book.variant == "chess" and not chess960 else {book.sha256}


@cache
def _default_book(variant: str, chess960: bool) -> Book:
    if variant == "chess" and not chess960:
        text = gzip.decompress(files(__package__).joinpath("default.epd.gz").read_bytes())
    else:
        text = "".join(f"{fen}\n" for fen in VARIANTS[variant].generate_openings(chess960)).encode()
    digest = sha256(text)
    if variant != "chess":  # two variants may have the same positions, and a book's hash alone identifies it
        digest.update(variant.encode())
    return Book(Positions(text.decode().splitlines()), digest.hexdigest(), variant, chess960)
