"""`thetatune db`: back up, restore or move a database."""

import json
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune_cli.flags.common import Data, DatabaseUrl, Json
from thetatune_server.settings import data_folder, sqlite_url

app = typer.Typer(help="Back up, restore or move a server's database.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The backup file to write.")],
    data: Data = None,
    database: DatabaseUrl = None,
    as_json: Json = False,
) -> None:
    """Write a consistent snapshot of the database to a file. The server can keep running."""
    from thetatune_server.storage.transfer import back_up

    _report(back_up(database or sqlite_url(data_folder(data)), file.absolute()), f"to {file}", as_json)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `db backup` wrote.")],
    data: Data = None,
    database: DatabaseUrl = None,
    as_json: Json = False,
) -> None:
    """Restore a backup into a new, empty database."""
    from thetatune_server.storage.transfer import copy_database

    copied = copy_database(f"sqlite:///{file.absolute()}", database or sqlite_url(data_folder(data)))
    _report(copied, f"from {file}", as_json)


@app.command()
def move(
    to: Annotated[str, typer.Option(envvar="THETATUNE_DATABASE", help="The URL of an empty PostgreSQL database.")],
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Copy a SQLite database to PostgreSQL. Stop its server first. The SQLite file is not changed."""
    from thetatune_server.storage.transfer import copy_database

    if not to.startswith("postgres"):
        raise ThetatuneError("--to: give a URL such as postgresql://USER:PASSWORD@HOST/NAME.")
    _report(copy_database(sqlite_url(data_folder(data)), to), "to PostgreSQL. Serve it with --database", as_json)


def _report(rows: dict[str, int], where: str, as_json: bool) -> None:
    counts = ", ".join(f"{table}: {rows[table]:,}" for table in ("runs", "accounts", "books", "files"))
    print(json.dumps({"rows": rows}) if as_json else f"Copied everything ({counts}) {where}.")
