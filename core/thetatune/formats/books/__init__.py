"""Opening books: EPD or PGN, plain or compressed. The format is detected from the content, not the file's name."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Book
from thetatune.formats.books.default import default_book, default_book_hashes
from thetatune.formats.books.epd import read_epd, read_openings
from thetatune.formats.books.pgn import MAX_PLIES, read_pgn
from thetatune.formats.books.positions import PositionCollector
from thetatune.formats.books.unpacking import (
    MAX_UNPACKED_BYTES,
    NotABook,
    Notation,
    UnreadableBook,
    unpacked,
    unpacked_bytes,
)
from thetatune.variants import playable_variant
from thetatune.variants.base import Variant
from thetatune.variants.chess import Chess

__all__ = [
    "MAX_PLIES",
    "MAX_UNPACKED_BYTES",
    "Book",
    "book_sha256",
    "default_book",
    "default_book_hashes",
    "read_book",
    "rereadable",
    "unpacked_hashes",
]

_BLOCK = 2**20
_CHESS_FORMS = "EPD or PGN"
_OTHER_FORMS = "a position or `startpos moves …` to a line"


def read_book(
    path: Path, variant: str | Variant = "chess", source: str | None = None, plies: int | None = None
) -> Book:
    """Read a book and check every position. `source` is the file's name in messages. `plies` cuts a PGN's games."""
    source = source or str(path)
    game = playable_variant(variant)
    collector = PositionCollector(source, game.unique_name)
    forms = _CHESS_FORMS if isinstance(game, Chess) else _OTHER_FORMS
    with _named_errors(source, forms), rereadable(path) as stored:
        with stored.open("rb") as file, unpacked(file) as (notation, lines):
            if not isinstance(game, Chess):
                if notation is Notation.PGN:
                    raise UnreadableBook(f"is PGN. For {game.name}, give {forms}.")
                read_openings(lines, collector, game)
            elif notation is Notation.PGN:
                read_pgn(lines, collector, plies)
            else:
                read_epd(lines, collector)
            positions = collector.finish()
        digest = _identity(stored, plies if notation is Notation.PGN else None)
    return Book(positions, digest, collector.variant, collector.is_chess960, str(notation), tuple(collector.warnings))


def book_sha256(path: Path, plies: int | None = None, source: str | None = None) -> str:
    """A book's identity, without reading its positions: the SHA-256 of its file, unless `plies` cuts it.

    As in fastchess, `plies` does nothing to an EPD book. A pipe must go through `rereadable` first.
    """
    with _named_errors(source or str(path)):
        if plies is not None:
            with path.open("rb") as file, unpacked(file) as (notation, _):
                plies = plies if notation is Notation.PGN else None
        return _identity(path, plies)


def unpacked_hashes(path: Path, source: str) -> set[str]:
    """The SHA-256 of the unpacked book, and of that with Unix line ends, which is the one that OpenBench states."""
    plain, unix = hashlib.sha256(), hashlib.sha256()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    with _named_errors(source), path.open("rb") as file, unpacked_bytes(file) as stream:
        while block := stream.read(_BLOCK):
            plain.update(block)
            unix.update(line_ends.decode(block.decode("latin-1")).encode("latin-1"))
    unix.update(line_ends.decode("", final=True).encode("latin-1"))
    return {plain.hexdigest(), unix.hexdigest()}


def _identity(path: Path, plies: int | None) -> str:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return digest if plies is None else hashlib.sha256(f"{digest} plies={plies}".encode()).hexdigest()


@contextmanager
def _named_errors(source: str, forms: str = _CHESS_FORMS) -> Iterator[None]:
    try:
        yield
    except NotABook as error:
        raise ThetatuneError(f"{source}: {str(error).format(forms=forms)}") from None
    except UnreadableBook as error:
        raise ThetatuneError(f"{source}: {error}") from None
    except OSError as error:
        raise ThetatuneError(f"{source}: can't be read: {error.strerror or error}.") from None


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
