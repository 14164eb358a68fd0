"""The books that a run gets when it names none."""

import gzip
from functools import lru_cache
from hashlib import sha256
from importlib.resources import files

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book, Positions
from thetatune.variants import playable_variant
from thetatune.variants.base import Variant

_FIRST_CHESS_BOOK = "3ccc548a4e12b3c1c480592229aa4aae529213de973fcaaef4a1d9e9798c6631"  # of 4,000 positions


def default_book(variant: str | Variant = "chess", chess960: bool = False) -> Book:
    game = playable_variant(variant)
    game.validate_chess960(chess960)
    return _default_book(game.with_quiet_plies(None), chess960)


def default_book_hashes(variant: str | Variant = "chess", chess960: bool = False) -> set[str]:
    """The SHA-256 of each book that any version has given to a run which named none."""
    book = default_book(variant, chess960)
    return {book.sha256, _FIRST_CHESS_BOOK} if book.variant == "chess" and not chess960 else {book.sha256}


@lru_cache(256)
def _default_book(game: Variant, chess960: bool) -> Book:
    variant = game.unique_name
    if variant == "chess" and not chess960:
        text = gzip.decompress(files(__package__).joinpath("default.epd.gz").read_bytes())
    else:
        text = "".join(f"{fen}\n" for fen in game.generate_openings(chess960)).encode()
    if not text:
        raise ThetatuneError(f"Games of {game.name} are too short for a built-in book. Give one with --book.")
    digest = sha256(text)
    if variant != "chess":  # two variants may have the same positions, and a book's hash alone identifies it
        digest.update(variant.encode())
    return Book(Positions(text.decode().splitlines()), digest.hexdigest(), variant, chess960)
