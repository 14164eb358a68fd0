"""`thetatune book`: look at an opening book."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune.formats.books import read_book
from thetatune_cli.flags import common
from thetatune_cli.terminal.output import counted, show, show_json

app = typer.Typer(no_args_is_help=True, help="Check opening books.")


@app.command()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="EPD or PGN, plain or packed.")],
    variant: common.Variant = "chess",
    as_json: common.Json = False,
) -> None:
    """Count a book's positions, or name the lines of the bad ones."""
    book = read_book(file, variant)
    if as_json:
        facts = {"format": book.format, "variant": book.variant, "chess960": book.chess960, "sha256": book.sha256}
        show_json({"positions": len(book), **facts})
        return
    game = f"{book.variant}, Chess960" if book.chess960 else book.variant
    show(f"{counted(len(book), 'position')} ({book.format.upper()}, {game})")
    show(f"SHA-256 {book.sha256}")
