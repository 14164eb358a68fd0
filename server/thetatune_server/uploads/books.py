"""Opening books in the database.

A book is shuffled once and stored in small chunks. Each run reads it in order from its own starting position. So
openings don't repeat until the book is used up, and a lease reads only a chunk or two, however large the book is.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, RowMapping, func, select

from thetatune import seeded_random
from thetatune.arrays import Integers
from thetatune.formats.books import Book, book_sha256, default_book, read_book
from thetatune.formats.books.book import Positions
from thetatune.formats.books.lines import Lines, read_lines
from thetatune.games import REFEREE_BOOK
from thetatune.parameters import MAX_NAME_LENGTH
from thetatune.protocol.views import BookView
from thetatune.variants.base import Variant
from thetatune.variants.variant_file import OWN_MARK
from thetatune_server.errors import NotFound
from thetatune_server.executors import for_tuners
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.database import Database
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import accounts, book_chunks, book_names, books, setups
from thetatune_server.uploads.names import claim_name
from thetatune_server.uploads.variants import checked_variant

CHUNK_POSITIONS = 64
_BUILT_IN = "built-in ("


@dataclass
class _Chunk:
    book_id: int
    number: int
    fens: bytes


_CHUNKS = Rows(book_chunks, _Chunk)
_CHUNK = Prepared(
    select(book_chunks.c.fens).where(matches_param(book_chunks.c.book_id), matches_param(book_chunks.c.number))
)
_CACHED_CHARACTERS = 4 << 20  # room for a built-in book
_chunks: LruCache[list[str]] = LruCache(_CACHED_CHARACTERS, lambda fens: sum(map(len, fens)) + len(fens))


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
        start = _first_position(seed, self.positions)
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


@lru_cache(256)
def _first_position(seed: int, positions: int) -> int:
    return int(seeded_random.uniforms("book", seed, np.zeros(1, np.int64), 1)[0, 0] * positions)


@lru_cache(256)
def built_in(game: Variant, chess960: bool) -> PackedBook:
    return PackedBook(default_book(game, chess960), f"{_BUILT_IN}{'Chess960 ' * chess960}{game.name})")


def is_built_in(db: Connection, book: StoredBook) -> bool:
    return view(db, book.sha256, book.variant).name.startswith(_BUILT_IN)


async def upload(
    database: Database,
    path: Path,
    name: str,
    variant: str,
    plies: int | None,
    account_id: int,
    variant_file: str | None = None,
) -> BookView:
    """A book that is stored already keeps its name. `add_name` gives it another."""
    if variant == REFEREE_BOOK:
        return await database.write(store, await for_tuners.run(_read_for_referee, path, name), account_id)
    game = await for_tuners.run(checked_variant, variant.partition(OWN_MARK)[0], None, variant_file)
    sha256 = await for_tuners.run(book_sha256, path, plies, name)
    if known := await database.look_up(find, sha256, game.unique_name):
        return view_of(known)
    return await database.write(store, await for_tuners.run(_read, path, name, game, plies), account_id)


def _read(path: Path, name: str, game: Variant, plies: int | None) -> PackedBook:
    book = read_book(path, game, name, plies)
    cut = f" ({plies:,} {'ply' if plies == 1 else 'plies'})" if plies and book.format == "pgn" else ""
    packed = PackedBook(book, name[: MAX_NAME_LENGTH - len(cut)] + cut)
    packed.pack()
    return packed


def store(db: Connection, book: PackedBook, account_id: int | None = None) -> BookView:
    """A built-in book has no account, and no name in the library, since a later release may have other bytes for it."""
    new = book.view
    if find(db, new.sha256, new.variant) is None:
        row = new.model_dump(include=set(books.c.keys())) | {"warnings": json.dumps(new.warnings)}
        if account_id:
            row["name"] = claim_name(db, book_names, {}, new.name, new.sha256, account_id=account_id).name
        if (book_id := insert_new(db, books, **row)) is not None:
            _CHUNKS.append(db, (_Chunk(book_id, number, fens) for number, fens in enumerate(book.pack())))
    return view(db, new.sha256, new.variant)


def add_name(db: Connection, sha256: str, variant: str, name: str, account_id: int) -> BookView:
    book = view(db, sha256, variant)
    return book.model_copy(update={"name": claim_name(db, book_names, {}, name, sha256, account_id=account_id).name})


def find(db: Connection, book: str, variant: str) -> RowMapping | None:
    """`book` is a SHA-256, or else a name in the library."""
    for sha256 in (book, select(book_names.c.sha256).where(book_names.c.name == book).scalar_subquery()):
        if row := db.execute(books.select().filter_by(sha256=sha256, variant=variant)).mappings().first():
            return row
    return None


def view(db: Connection, sha256: str, variant: str) -> BookView:
    if (row := find(db, sha256, variant)) is None:
        raise NotFound(f"No book for {variant} has the SHA-256 {sha256}.")
    return view_of(row)


def list_books(db: Connection) -> list[BookView]:
    """A book is listed once for each of its names."""
    run_counts = dict(db.execute(select(setups.c.book_id, func.count()).group_by(setups.c.book_id)).all())
    named = books.outerjoin(book_names, book_names.c.sha256 == books.c.sha256).outerjoin(accounts)
    query = select(books, book_names.c.name.label("listed"), accounts.c.name.label("added_by")).select_from(named)
    return [
        view_of({**row, "name": row["listed"] or row["name"], "run_count": run_counts.get(row["id"], 0)})
        for row in db.execute(query.order_by(books.c.id, book_names.c.id)).mappings()
    ]


def view_of(row: Mapping[Any, Any]) -> BookView:
    return BookView.model_validate({**row, "warnings": json.loads(row["warnings"] or "[]")})


# Every run refers to a stored book. A run without one refers to this, whose only opening is empty.
NO_BOOK = PackedBook(Book(Lines([""]), hashlib.sha256().hexdigest(), REFEREE_BOOK, False), "built-in (no openings)")


def _read_for_referee(path: Path, name: str) -> PackedBook:
    packed = PackedBook(read_lines(path, name), name)
    packed.pack()
    return packed
