"""Opening books: EPD and PGN, plain or packed."""

from hashlib import sha256
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book, Positions
from thetatune.formats.books.default import default_book
from thetatune.variants import board_class, canonical_variant

__all__ = ["Book", "default_book", "read_book"]


def read_book(path: Path, variant: str = "chess", source: str | None = None) -> Book:
    try:
        data = path.read_bytes()
        boards = [board_class(variant)(line.strip(" ;")) for line in data.decode().splitlines() if line.strip()]
    except (OSError, ValueError) as error:
        raise ThetatuneError(f"{source or path}: {error}") from None
    return Book(Positions(b.fen() for b in boards), sha256(data).hexdigest(), canonical_variant(variant), False)
