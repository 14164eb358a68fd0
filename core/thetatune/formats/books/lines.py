"""A referee's book: a text file whose lines are handed out as they stand, whatever the game."""

from collections.abc import Sequence
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.books import book_sha256
from thetatune.formats.books.book import Book, Positions
from thetatune.formats.encodings import decode
from thetatune.games import REFEREE_BOOK

MAX_BYTES = 64 * 2**20
MAX_LINE_LENGTH = 10_000  # a lease holds a line for each of its pairs


class Lines(Positions):
    """Unlike FENs, they can hold any character."""

    def extend(self, fens: Sequence[str]) -> None:
        for line in fens:
            self._text += line.encode()
            self._offsets.append(len(self._text))


def read_lines(path: Path, source: str) -> Book:
    """Only blank lines are left out. `source` is the file's name in messages."""
    sha256 = book_sha256(path, source=source)
    if path.stat().st_size > MAX_BYTES:
        raise ThetatuneError(f"{source} is over {MAX_BYTES >> 20} MiB, the limit for a referee's book. Use part of it.")
    text, code_page = decode(path.read_bytes())
    if "\0" in text:
        raise ThetatuneError(f"{source} is not plain text. Give an unpacked file with one opening on each line.")
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise ThetatuneError(
                f"{source}, line {number}: an opening can have {MAX_LINE_LENGTH:,} characters at most."
            )
    if not (openings := Lines(filter(str.strip, lines))):
        raise ThetatuneError(f"{source} is empty. Give one opening on each line, or no book.")
    warnings = (f"{source} is not UTF-8, and was read as {code_page}.",) if code_page else ()
    return Book(openings, sha256, REFEREE_BOOK, False, "lines", warnings)
