"""Opening books in the database.

A book is shuffled once and stored in small chunks. Each run reads it in order from its own starting position. So
openings don't repeat until the book is used up, and a lease reads only a chunk or two, however large the book is.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, RowMapping, select

from thetatune import seeded_random
from thetatune.arrays import Integers
from thetatune.errors import ThetatuneError
from thetatune.formats.books import Book, book_sha256, default_book, read_book
from thetatune.formats.books.book import Positions
from thetatune.formats.books.lines import Lines, read_lines
from thetatune.games import REFEREE_BOOK
from thetatune.parameters import MAX_NAME_LENGTH
from thetatune.protocol.views import BookView
from thetatune.variants import playable_variant
from thetatune_server.errors import Invalid, NotFound
from thetatune_server.executors import for_tuners
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.database import Database
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import book_chunks, books

CHUNK_POSITIONS = 64

_CHUNK = Prepared(
    select(book_chunks.c.fens).where(matches_param(book_chunks.c.book_id), matches_param(book_chunks.c.number))
)
_chunks: LruCache[list[str]] = LruCache(256)


class PackedBook:
    """A book as it is stored. Its chunks are made only if a database lacks it, or on `pack`."""

    def __init__(self, book: Book, name: str) -> None:
        self._book = book
        self._chunks: list[bytes] = []
        facts = {"sha256": book.sha256, "variant": book.variant, "chess960": book.chess960}
        self.view = BookView.model_validate({"name": name, "positions": len(book), "warnings": book.warnings, **facts})

    def pack(self) -> list[bytes]:
        """Shuffle and compress the book. For a large one this is slow, so do it before the transaction."""
        if not self._chunks:
            book = self._book
            keys = seeded_random.uniforms(f"shuffle {book.sha256}", 0, np.zeros(1, np.int64), len(book))[0]
            order = np.argsort(keys, kind="stable")
            firsts = range(0, len(book), CHUNK_POSITIONS)
            self._chunks = [_compress(book.positions, order[first : first + CHUNK_POSITIONS]) for first in firsts]
        return self._chunks


def _compress(positions: Positions, indexes: Integers) -> bytes:
    return zlib.compress(positions.lines(indexes.tolist()), level=1)


@dataclass(frozen=True)
class StoredBook:
    id: int
    sha256: str
    variant: str
    positions: int

    def openings(self, db: Connection, seed: int, places: Integers) -> list[str]:
        """The FEN at each index in `places`, counted from a start that the seed picks. Indexes may be negative."""
        start = int(seeded_random.uniforms("book", seed, np.zeros(1, np.int64), 1)[0, 0] * self.positions)
        found: list[str] = []
        loaded, fens = -1, found
        for place in places.tolist():
            number, index = divmod((start + place) % self.positions, CHUNK_POSITIONS)
            if number != loaded:
                loaded, fens = number, self._chunk(db, number)
            found.append(fens[index])
        return found

    def _chunk(self, db: Connection, number: int) -> list[str]:
        def load() -> list[str]:
            return zlib.decompress(_CHUNK.all(db, book_id=self.id, number=number)[0][0]).decode().split("\n")

        return _chunks.get((self.sha256, self.variant, number), load)


@cache
def built_in(variant: str, chess960: bool) -> PackedBook:
    return PackedBook(default_book(variant, chess960), f"built-in ({'Chess960 ' * chess960}{variant})")


def variant_named(name: str, engine_options: Mapping[str, object] | None = None) -> str:
    try:
        return playable_variant(name, engine_options).name
    except ThetatuneError as error:
        raise Invalid(str(error), field="variant") from None


async def upload(database: Database, path: Path, name: str, variant: str, plies: int | None = None) -> BookView:
    variant, sha256 = variant_named(variant), await for_tuners.run(book_sha256, path, plies, name)
    if known := await database.look_up(find, sha256, variant):
        return view_of(known)
    return await database.write(store, await for_tuners.run(_read, path, name, variant, plies))


def _read(path: Path, name: str, variant: str, plies: int | None) -> PackedBook:
    book = read_book(path, variant, name, plies)
    cut = f" ({plies:,} {'ply' if plies == 1 else 'plies'})" if plies and book.format == "pgn" else ""
    packed = PackedBook(book, name[: MAX_NAME_LENGTH - len(cut)] + cut)
    packed.pack()
    return packed


def store(db: Connection, book: PackedBook) -> BookView:
    row = book.view.model_dump() | {"warnings": json.dumps(book.view.warnings)}
    if (book_id := insert_new(db, books, **row)) is not None:
        rows = [{"book_id": book_id, "number": number, "fens": fens} for number, fens in enumerate(book.pack())]
        db.execute(book_chunks.insert(), rows)
    return view(db, book.view.sha256, book.view.variant)


def find(db: Connection, sha256: str, variant: str) -> RowMapping | None:
    return db.execute(books.select().where(books.c.sha256 == sha256, books.c.variant == variant)).mappings().first()


def view(db: Connection, sha256: str, variant: str) -> BookView:
    if (row := find(db, sha256, variant)) is None:
        raise NotFound(f"No book for {variant} has the SHA-256 {sha256}.")
    return view_of(row)


def list_books(db: Connection) -> list[BookView]:
    return [view_of(row) for row in db.execute(books.select().order_by(books.c.id)).mappings()]


def view_of(row: RowMapping) -> BookView:
    return BookView.model_validate({**row, "warnings": json.loads(row["warnings"] or "[]")})


# Every run refers to a stored book. A run without one refers to this, whose only opening is empty.
NO_BOOK = PackedBook(Book(Lines([""]), hashlib.sha256().hexdigest(), REFEREE_BOOK, False), "built-in (no openings)")


async def upload_for_referee(database: Database, path: Path, name: str) -> BookView:
    return await database.write(store, await for_tuners.run(_read_for_referee, path, name))


def _read_for_referee(path: Path, name: str) -> PackedBook:
    packed = PackedBook(read_lines(path, name), name)
    packed.pack()
    return packed
