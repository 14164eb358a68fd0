"""What --network and --book name: a file, a name in the server's library, or a book's address."""

import os
from collections.abc import Sequence
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.books.addresses import is_url
from thetatune.protocol.library import NO_NETWORK, is_bare_name


class LibraryName(str):
    """A name from thetatune.toml that is no file in the project's folder. A file in the working folder isn't meant."""

    __slots__ = ()


def file_or_name(text: str) -> Path | str:
    """A file that exists beats a name."""
    path = Path(text)
    if isinstance(text, LibraryName) or (is_bare_name(text) and (not os.path.exists(path) or path.is_dir())):  # noqa: PTH110  (Path's raises for a name that is too long)
        return text
    return path


def parse_networks(texts: Sequence[str]) -> list[str]:
    """A build's `networks`, as `client.networks.with_networks` takes them."""
    if NO_NETWORK in texts:
        if len(texts) > 1:
            raise ThetatuneError(
                f"The network `{NO_NETWORK}` contradicts the others that are given. Give one or the other."
            )
        return []
    return [str(found.absolute() if isinstance(found, Path) else found) for found in map(file_or_name, texts)]


def find_book(text: str | Path) -> Path | str:
    """The book's file, or else its name on the server. An address is fetched."""
    if isinstance(text, Path):
        return text
    if is_url(text):
        from thetatune_cli.client.downloads import fetch_book  # loads httpx, which `match` otherwise never does

        return fetch_book(text)
    return file_or_name(text)


def find_book_file(text: str) -> Path:
    """For a command that has no server to ask for a name."""
    if isinstance(book := find_book(text), str):
        raise ThetatuneError(f"There is no file {book}. Give --book a file or a URL: only a server has books by name.")
    return book
