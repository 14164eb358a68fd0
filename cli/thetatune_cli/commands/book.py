"""`thetatune book`: check an opening book."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune.formats.books import read_book
from thetatune.formatting import counted
from thetatune_cli.flags import common
from thetatune_cli.terminal.output import print_data, print_json, print_note

app = typer.Typer(no_args_is_help=True, help="Check opening books.")


@app.command()
def check(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An opening book in EPD or PGN, which may be compressed.")
    ],
    variant: common.Variant = "chess",
    plies: Annotated[
        int | None, typer.Option("--plies", min=1, metavar="N", help="Cut a PGN book's games after N plies.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Count a book's positions. If any are invalid, print their line numbers."""
    book = read_book(file, variant, plies=plies)
    for warning in book.warnings:
        print_note(warning)
    if as_json:
        facts = {"format": book.format, "variant": book.variant, "chess960": book.chess960, "sha256": book.sha256}
        print_json({"positions": len(book), **facts, "warnings": book.warnings})
        return
    game = f"{book.variant}, Chess960" if book.chess960 else book.variant
    print_data(f"{counted(len(book), 'position')} ({book.format.upper()}, {game})")
    print_data(f"SHA-256 {book.sha256}")
