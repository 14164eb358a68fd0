"""Stream the lines of a book file, plain or compressed, without holding all of it in memory."""

import importlib
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from functools import partial
from itertools import chain, islice
from typing import IO, NamedTuple, TypeAlias, cast

from thetatune.formats.encodings import wide_encoding
from thetatune.formats.quoting import list_names

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_LINES = 40_000_000
MAX_LINE_LENGTH = 4 * 2**20

NumberedLines: TypeAlias = Iterator[tuple[int, str]]

_BLOCK = 2**20
_HEAD = 2**16
_MAX_MEMBERS = 100
# The groups gzip, bz2 and lzma are named for the Python modules that decompress them.
_PACKING = re.compile(
    rb"(?P<zip>PK\x03\x04|PK\x05\x06)|(?P<tar>.{257}ustar[\0 ][0 ])"
    rb"|(?P<gzip>\x1f\x8b)|(?P<bz2>BZh\d1AY)|(?P<lzma>\xfd7zXZ)|(?P<other>7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!)",
    re.DOTALL,
)
_MACOS_EXTRA = re.compile(r"(^|/)(__MACOSX/|\._)")
_PGN_LINE = re.compile(r"""^[ \t]*(?:\[\s*\w+\s*"|1\.[ .]*[a-hN][a-h1-8])""", re.MULTILINE)
_EPD_LINE = re.compile(r"^(?![#%;{\[]|//).{0,20}?(?:(?:[\w~+]{1,18}/){7}|startpos\b)", re.MULTILINE)
# Characters that a paste or a word processor puts in. U+DC80 and up are the surrogate escapes of Latin-1 and
# Windows-1252 bytes.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\xa0\udca0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | dict.fromkeys("−‐‑–—\udc96\udc97", "-")
    | dict(zip("\udc85\udcbd", "…½", strict=True))
)


class UnreadableBook(Exception):
    """A problem with a whole file. The message is worded to follow the file's name."""


class NotABook(UnreadableBook):
    """The message has a place for the forms that the game's books take."""


class Notation(StrEnum):
    EPD = "epd"
    PGN = "pgn"


class _Member(NamedTuple):
    """A file in an archive."""

    name: str
    size: int
    open: Callable[[], IO[bytes]]


@contextmanager
def unpacked(file: IO[bytes]) -> Iterator[tuple[Notation, NumberedLines]]:
    with unpacked_bytes(file) as stream:
        head = _head(stream)
        if _PACKING.match(head):
            raise UnreadableBook("is packed twice, or not with zip, tar, gzip, bzip2 or xz. Unpack it first.")
        if "\0" in _text_of(head).rstrip("\0"):
            raise NotABook("is not text. Give {forms}: Polyglot and other binary books can't be read.")
        text = io.TextIOWrapper(stream, wide_encoding(head) or "utf-8", _errors(head))
        yield _notation(head) or Notation.EPD, chain.from_iterable(_blocks(text))


@contextmanager
def unpacked_bytes(file: IO[bytes]) -> Iterator[IO[bytes]]:
    try:
        with ExitStack() as stack:
            (stream := _book_stream(file, stack)).seek(0)
            yield stream
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise _damaged(error) from None


def _damaged(error: Exception) -> UnreadableBook:
    return UnreadableBook(f"is damaged or incomplete ({error}). Get a new copy.")


def _head(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    head = stream.read(_HEAD)
    stream.seek(0)
    return head


def _packing(stream: IO[bytes]) -> str | None:
    found = _PACKING.match(_head(stream))
    return found.lastgroup if found else None


def _book_stream(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    _check_size(file.seek(0, io.SEEK_END))
    if (packing := _packing(file)) == "zip":
        return stack.enter_context(_find_book(_zip_members(stack.enter_context(zipfile.ZipFile(file)))).open())
    if packing in ("gzip", "bz2", "lzma"):
        file = _decompressed(file, packing, stack)
    if _packing(file) == "tar":
        return stack.enter_context(_find_book(_tar_members(file, stack)).open())
    return file


def _decompressed(file: IO[bytes], module_name: str, stack: ExitStack) -> IO[bytes]:
    try:
        module = importlib.import_module(module_name)
    except ImportError:  # a Python that was built from source may lack bz2 and lzma
        raise UnreadableBook(f"needs the module {module_name}, which this Python lacks. Unpack it first.") from None
    stream: IO[bytes] = stack.enter_context(module.open(file))
    try:
        # A stated size may be missing, wrapped or false. Counting bytes is far quicker than parsing, and finds damage.
        while stream.read(_BLOCK):
            _check_size(stream.tell())
    except (OSError, getattr(module, "LZMAError", OSError)) as error:
        raise _damaged(error) from None
    return stream


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UnreadableBook(f"is over {MAX_UNPACKED_BYTES >> 20} MiB unpacked, the limit for a book. Use part of it.")


def _zip_members(archive: zipfile.ZipFile) -> Iterator[_Member]:
    """zipfile never unpacks more than a member's stated size."""
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise UnreadableBook("has a password. Unpack it first.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without bound
            raise UnreadableBook("is a zip with an unusual kind of compression. Unpack it first.")
        yield _Member(member.filename, member.file_size, partial(archive.open, member))


def _tar_members(file: IO[bytes], stack: ExitStack) -> Iterator[_Member]:
    try:
        for member in (archive := stack.enter_context(tarfile.TarFile(fileobj=file))):
            opener = cast(Callable[[], IO[bytes]], partial(archive.extractfile, member))
            yield _Member(member.name, member.size if member.isfile() else 0, opener)
    except (ValueError, OverflowError, MemoryError, RecursionError) as error:  # tarfile doesn't validate headers
        raise _damaged(error) from None


def _find_book(everything: Iterator[_Member]) -> _Member:
    members = list(islice(everything, _MAX_MEMBERS + 1))
    if len(members) > _MAX_MEMBERS:
        raise UnreadableBook(f"holds more than {_MAX_MEMBERS} files. Pack the book by itself.")
    members = [member for member in members if member.size > 0 and not _MACOS_EXTRA.search(member.name)]
    for member in members:
        _check_size(member.size)
    books = members if len(members) == 1 else list(filter(_is_book, members))
    if len(books) > 1:  # a README may quote a position
        books = [book for book in books if "readme" not in book.name.rpartition("/")[2].lower()] or books
    if len(books) > 1:
        raise UnreadableBook(f"holds several books: {list_names([book.name for book in books])}. Give one of them.")
    if not books:
        raise NotABook("holds no book. Give {forms}.")
    return books[0]


def _is_book(member: _Member) -> bool:
    with member.open() as stream:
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
