"""The books of referees' runs. They are stored like any other, with `REFEREE_BOOK` as their variant."""

from hashlib import sha256
from pathlib import Path

from thetatune.formats.books import Book
from thetatune.formats.books.lines import Lines, read_lines
from thetatune.games import REFEREE_BOOK
from thetatune.protocol.views import BookView
from thetatune_server.executors import for_tuners
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books

# Every run refers to a stored book. A run without one refers to this, whose only opening is empty.
NO_BOOK = books.PackedBook(Book(Lines([""]), sha256().hexdigest(), REFEREE_BOOK, False), "built-in (no openings)")


async def upload(database: Database, path: Path, name: str) -> BookView:
    return await database.write(books.store, await for_tuners.run(_read, path, name))


def _read(path: Path, name: str) -> books.PackedBook:
    packed = books.PackedBook(read_lines(path, name), name)
    packed.pack()
    return packed
