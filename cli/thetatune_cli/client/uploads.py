"""Sends a launch's book to the server, and names its files by their SHA-256."""

import hashlib
from pathlib import Path
from typing import TypeVar

from thetatune.errors import ThetatuneError
from thetatune.formats.books import book_sha256, rereadable
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.views import BookView
from thetatune_cli.client.http import Client, NotFound, ServerTooOld
from thetatune_cli.terminal.output import print_note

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


def with_book(client: Client, launch: Settings, path: Path | None, plies: int | None) -> Settings:
    """Add the book to a launch, and upload it unless the server already has it."""
    if path is None:
        return launch
    with rereadable(path) as file:
        sha256 = book_sha256(file, plies)
        try:
            book = client.get(BookView, f"books/{sha256}", variant=launch.book_variant)
        except NotFound:
            name = UNPRINTABLE.sub("?", path.name)[-MAX_NAME_LENGTH:]
            if file.stat().st_size > _LARGE_BOOK_BYTES:
                print_note(f"Loading {name}, which can take a minute. The next run with it won't have to.")
            book = client.upload(BookView, "books", file, name=name, variant=launch.book_variant, plies=plies)
    if plies and book.sha256 != sha256:  # it has ignored `plies`
        raise ServerTooOld(f"{client.address} is too old for --plies. Upgrade the server, or cut the book yourself.")
    return launch.model_copy(update={"book": book.sha256, "chess960": launch.chess960 or book.chess960})
