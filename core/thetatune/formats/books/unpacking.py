"""The lines of a book file, whether it is plain, zip or gzip, without ever holding all of it."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from itertools import chain
from typing import IO, TypeAlias, cast

from thetatune.formats.encodings import wide_encoding
from thetatune.formats.wording import naming

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_LINES = 40_000_000
MAX_LINE_LENGTH = 4 * 2**20

NumberedLines: TypeAlias = Iterator[tuple[int, str]]

_BLOCK = 2**20
_HEAD = 2**16
_MAX_MEMBERS = 100
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_OTHER_PACKING = re.compile(
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!|.{257}ustar|PK\x03\x04|\x1f\x8b", re.DOTALL
)
_PGN_LINE = re.compile(r"""^[ \t]*(?:\[\s*\w+\s*"|1\.[ .]*[a-hN][a-h1-8])""", re.MULTILINE)
_EPD_LINE = re.compile(r"^(?![#%;{\[]|//).{0,20}?(?:[\w~]{1,16}/){7}", re.MULTILINE)
# What a paste or a word processor puts in. U+DCA0 is Latin-1's no-break space, which is not UTF-8.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\xa0\udca0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | dict.fromkeys("−‐‑–—", "-")
)


class UnreadableBook(Exception):
    """Its message goes on from the file's name."""


class Notation(StrEnum):
    EPD = "epd"
    PGN = "pgn"


@contextmanager
def unpacked(file: IO[bytes]) -> Iterator[tuple[Notation, NumberedLines]]:
    try:
        with _stream(file) as stream:
            head = stream.read(_HEAD)
            stream.seek(0)
            if _OTHER_PACKING.match(head):
                raise UnreadableBook("is packed twice, or not with zip or gzip. Unpack it first.")
            if "\0" in _text_of(head).rstrip("\0"):
                raise UnreadableBook("is not text. Give EPD or PGN: Polyglot and other binary books can't be read.")
            text = io.TextIOWrapper(stream, wide_encoding(head) or "utf-8", _errors(head))
            yield _notation(head) or Notation.EPD, chain.from_iterable(_blocks(text))
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise UnreadableBook(f"is damaged or incomplete ({error}). Get a new copy.") from None


@contextmanager
def _stream(file: IO[bytes]) -> Iterator[IO[bytes]]:
    _check_size(file.seek(0, io.SEEK_END))
    file.seek(0)
    magic = file.read(4)
    file.seek(0)
    if magic.startswith(_ZIP):
        with zipfile.ZipFile(file) as archive, archive.open(_book_in(archive)) as member:
            yield member
    elif magic.startswith(_GZIP):
        with gzip.GzipFile(fileobj=file) as stream:
            # The size that gzip states wraps at 4 GiB and may lie. Counting takes far less time than reading.
            while stream.read(_BLOCK):
                _check_size(stream.tell())
            stream.seek(0)
            yield cast(IO[bytes], stream)
    else:
        yield file


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UnreadableBook(f"is over {MAX_UNPACKED_BYTES >> 20} MiB unpacked, the limit for a book. Use part of it.")


def _book_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one member that is a book. zipfile never unpacks more than a member's stated size."""
    members = [m for m in archive.infolist() if m.file_size and not re.search(r"(^|/)(__MACOSX/|\._)", m.filename)]
    if len(members) > _MAX_MEMBERS:
        raise UnreadableBook(f"holds {len(members):,} files. Pack the book by itself.")
    for member in members:
        _check_size(member.file_size)
        if member.flag_bits & 1:
            raise UnreadableBook("has a password. Unpack it first.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without bound
            raise UnreadableBook("is a zip with an unusual kind of compression. Unpack it first.")
    books = members if len(members) == 1 else [member for member in members if _is_book(archive, member)]
    if len(books) > 1:
        raise UnreadableBook(f"holds several books: {naming([book.filename for book in books])}. Give one of them.")
    if not books:
        raise UnreadableBook("holds no EPD or PGN file.")
    return books[0]


def _is_book(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    with archive.open(member) as stream:
        return _notation(stream.read(_HEAD)) is not None


def _errors(head: bytes) -> str:
    # Moves and positions are ASCII, so the code page of the names and comments around them doesn't matter.
    return "replace" if wide_encoding(head) else "surrogateescape"


def _text_of(head: bytes) -> str:
    return head.decode(wide_encoding(head) or "utf-8", _errors(head)).translate(_LOOKALIKES).replace("\r", "\n")


def _notation(head: bytes) -> Notation | None:
    text = _text_of(head)
    if _PGN_LINE.search(text):
        return Notation.PGN
    return Notation.EPD if _EPD_LINE.search(text) else None


def _blocks(text: IO[str]) -> Iterator[NumberedLines]:
    first = 1
    while block := text.read(_BLOCK):
        block += text.readline(MAX_LINE_LENGTH)
        if len(block) == _BLOCK + MAX_LINE_LENGTH:
            raise UnreadableBook(f"has a line of over {MAX_LINE_LENGTH >> 20} MiB. Give each position a line.")
        if not block.isascii():
            block = block.translate(_LOOKALIKES)
        if not block.isspace():
            yield enumerate(block.rstrip("\0\x1a").split("\n"), first)
        first += block.count("\n")
        if first > MAX_LINES:
            raise UnreadableBook(f"has more than {MAX_LINES:,} lines, the limit for a book. Use part of it.")
