"""`thetatune book`: check an opening book, and keep books on a server by name."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune.formats.books import Book, read_book
from thetatune.formats.books.addresses import is_url
from thetatune.formatting import counted
from thetatune.protocol.library import BookName
from thetatune.protocol.views import BookView
from thetatune_cli.client.downloads import fetch_book
from thetatune_cli.client.uploads import add_book
from thetatune_cli.flags import common, games
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import print_data, print_json, print_note, print_result, table

app = typer.Typer(no_args_is_help=True, help="Check opening books, and add them to a server's library.")

_Book = Annotated[
    str, typer.Argument(metavar="FILE|URL", help="An opening book in EPD or PGN, which may be compressed.")
]
_Plies = Annotated[
    int | None, typer.Option("--plies", min=1, metavar="N", help="Cut a PGN book's games after N plies.")
]


@app.command()
def check(
    file: _Book,
    variant: common.Variant = "chess",
    variant_file: games.VariantFile = None,
    plies: _Plies = None,
    as_json: common.Json = False,
) -> None:
    """Count a book's positions. If any are invalid, print their line numbers."""
    book = read_book(_file(file), games.checked_game(variant, games.read_variant_file(variant_file)), plies=plies)
    for warning in book.warnings:
        print_note(warning)
    if as_json:
        facts = {"format": book.format, "variant": book.variant, "chess960": book.chess960, "sha256": book.sha256}
        print_json({"positions": len(book), **facts, "warnings": book.warnings})
        return
    print_data(f"{counted(len(book), 'position')} ({book.format.upper()}, {_game(book)})")
    print_data(f"SHA-256 {book.sha256}")


@app.command()
@with_flag_groups
def add(
    file: _Book,
    *,
    name: Annotated[str | None, typer.Option("--name", help="Its name in the library. By default, its file's.")] = None,
    variant: common.Variant = "chess",
    variant_file: games.VariantFile = None,
    plies: _Plies = None,
    server: ServerFlags,
    as_json: common.Json = False,
) -> None:
    """Upload a book, so that launches can give its name. A URL is fetched by this command, not by the server."""
    if name is not None:
        common.build_model(BookName, name=name)
    definition = None
    if variant_file:
        game = games.checked_game(variant, games.read_variant_file(variant_file))
        variant, definition = game.unique_name, game.definition or None
    with server.client() as client:
        book = add_book(client, _file(file), variant, plies, name, definition)
    for warning in book.warnings:
        print_note(warning)
    print_result(as_json, book, f"{book.name} is in the library: {counted(book.positions, 'position')}, {book.sha256}")


@app.command("list")
@with_flag_groups
def list_books(*, server: ServerFlags, as_json: common.Json = False) -> None:
    """List the server's books."""
    with server.client() as client:
        books = client.get(list[BookView], "books")
    headings = ["Name", "SHA-256", "Game", ">Openings", "Added by", "Used by"]
    print_result(as_json, {"books": books}, table(headings, map(_list_row, books)))


def _list_row(book: BookView) -> list[object]:
    used_by = None if book.run_count is None else counted(book.run_count, "run")  # older servers don't say
    return [book.name, book.sha256[:12], _game(book), f"{book.positions:,}", book.added_by, used_by]


def _file(text: str) -> Path:
    return fetch_book(text) if is_url(text) else Path(text)


def _game(book: Book | BookView) -> str:
    return f"{book.variant}, Chess960" if book.chess960 else book.variant
