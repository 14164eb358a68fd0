"""Opening books: EPD or PGN, plain or compressed. The format is detected from the content, not the file's name."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book
from thetatune.formats.books.default import default_book
from thetatune.formats.books.epd import read_epd
from thetatune.formats.books.pgn import read_pgn
from thetatune.formats.books.positions import PositionCollector
from thetatune.formats.books.unpacking import MAX_UNPACKED_BYTES, Notation, UnreadableBook, unpacked
from thetatune.variants import canonical_variant

__all__ = ["MAX_UNPACKED_BYTES", "Book", "default_book", "read_book", "rereadable"]

_BLOCK = 2**20


def read_book(path: Path, variant: str = "chess", source: str | None = None) -> Book:
    """Read a book and check every position. `source` is the file's name in error messages."""
    source = source or str(path)
    collector = PositionCollector(source, canonical_variant(variant))
    try:
        with rereadable(path) as stored, stored.open("rb") as file, unpacked(file) as (notation, lines):
            (read_pgn if notation is Notation.PGN else read_epd)(lines, collector)
            positions = collector.finish()
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except UnreadableBook as error:
        raise ThetatuneError(f"{source}: {error}") from None
    except OSError as error:
        raise ThetatuneError(f"{source}: can't be read: {error.strerror or error}.") from None
    return Book(positions, digest, collector.variant, collector.is_chess960, str(notation))


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """A path that can be read twice: the file itself, or a copy of a pipe that stops just past the size limit."""
    if not path.is_fifo():
        yield path
        return
    with TemporaryDirectory() as folder:
        stored = Path(folder, "book")
        with path.open("rb") as pipe, stored.open("wb") as copy:
            while copy.tell() <= MAX_UNPACKED_BYTES and copy.write(pipe.read(_BLOCK)):
                pass
        yield stored
