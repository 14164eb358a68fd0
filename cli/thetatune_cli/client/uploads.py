"""Sends a launch's book to the server, and names its files by their SHA-256."""

import hashlib
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from thetatune.errors import ThetatuneError
from thetatune.formats.books import book_sha256, rereadable
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.library import BookName
from thetatune.protocol.views import BookView
from thetatune_cli.client.http import Client, NotFound, ServerTooOld
from thetatune_cli.client.library_names import find_book
from thetatune_cli.terminal.output import command_line, print_note

Settings = TypeVar("Settings", bound=CommonSettings)

_LARGE_BOOK_BYTES = 2_000_000


def file_sha256(path: Path) -> str:
    if path.is_fifo():  # hashing a pipe would leave nothing to upload
        raise ThetatuneError(f"{path} is a pipe, which can be read only once. Save it as a file.")
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None


def with_book(client: Client, launch: Settings, given: str | Path | None, plies: int | None) -> Settings:
    """Add the book to a launch: a file or a URL, which joins the server's library, or a name in that."""
    if not given:
        return launch
    if isinstance(found := find_book(given), Path):
        book = add_book(client, found, launch.book_variant, plies, variant_file=launch.variant_file)
    else:
        book = _named_book(client, found, launch.book_variant, plies)
    return launch.model_copy(update={"book": book.sha256, "chess960": launch.chess960 or book.chess960})


def add_book(
    client: Client,
    path: Path,
    variant: str,
    plies: int | None,
    name: str | None = None,
    variant_file: str | None = None,
) -> BookView:
    """Upload a book unless the server has it, and list it under `name`, or else its file's."""
    title = name or UNPRINTABLE.sub("?", path.name)[-MAX_NAME_LENGTH:]
    with rereadable(path) as file:
        sha256 = book_sha256(file, plies)
        try:
            book = client.get(BookView, f"books/{sha256}", variant=variant)
        except NotFound:
            if file.stat().st_size > _LARGE_BOOK_BYTES:
                print_note(f"Loading {title}, which can take a minute. The next run with it won't have to.")
            book = client.upload(
                BookView, "books", file, name=title, variant=variant, plies=plies, variant_file=variant_file
            )
    if plies and book.sha256 != sha256:  # it has ignored `plies`
        raise ServerTooOld(f"{client.address} is too old for --plies. Upgrade the server, or cut the book yourself.")
    if book.name != title and (name or not (plies or path.is_fifo())):  # a cut book isn't what its file's name means
        with nullcontext() if name else suppress(ServerTooOld):
            book = client.post(BookView, f"books/{sha256}/names", BookName(name=title, variant=variant))
            if book.name != title:
                print_note(f"{title} has meant another book, so this one is listed as {book.name}.")
    return book


def _named_book(client: Client, name: str, variant: str, plies: int | None) -> BookView:
    library = [book for book in client.get(list[BookView], "books") if book.variant == variant]
    if not (found := {book.sha256: book for book in library if name in (book.name, book.sha256)}):
        raise ThetatuneError(
            f"There is no file {name}, and the server has no book of that name for {variant}. Add it with "
            f"`{command_line('book', 'add', 'FILE', '--name', name)}`, or give another with --book."
        )
    if len(found) > 1:  # as servers before release 0.3.0 allow
        raise ThetatuneError(f"The server has {len(found)} books named {name}. Give the file, or its SHA-256.")
    if plies:
        raise ThetatuneError(f"--plies cuts a book while it is uploaded, but {name} is on the server. Give its file.")
    return found.popitem()[1]
