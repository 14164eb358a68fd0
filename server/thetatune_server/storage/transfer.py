"""Copies a whole database: to PostgreSQL, or to a file as a backup.

The source is only read, and the copy has the source's schema, so the release that wrote the source can open both. A
server migrates the copy when it starts.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from alembic import command
from alembic.runtime.migration import MigrationContext
from sqlalchemy import (
    Connection,
    Engine,
    LargeBinary,
    MetaData,
    Table,
    Text,
    create_engine,
    func,
    inspect,
    select,
    text,
)
from sqlalchemy.exc import DBAPIError

from thetatune.errors import ThetatuneError
from thetatune_server.storage.connections import (
    LOCK_WAIT_SECONDS,
    driver_message,
    open_engine,
    parse_url,
    reading,
    writing,
)
from thetatune_server.storage.hosts import one_host_only
from thetatune_server.storage.migrate import alembic_config, known_revision

_BATCH_BYTES = 16 << 20


def copy_database(source_url: str, target_url: str) -> dict[str, int]:
    """Copy a snapshot of the source into an empty target, all or nothing. Returns each table's number of rows."""
    if parse_url(source_url) == parse_url(target_url):
        raise ThetatuneError("The source and the target are the same database.")
    with one_host_only(source_url), _disposing(_open_source(source_url)) as source, reading(source) as old:
        if (revision := known_revision(old, "The source")) is None:
            raise ThetatuneError("The source is not a thetatune database.")
        with one_host_only(target_url), _disposing(open_engine(target_url)) as target, writing(target) as new:
            _create_schema(new, revision)
            names = set(inspect(old).get_table_names()) & set(inspect(new).get_table_names()) - {"alembic_version"}
            originals, tables = _tables(old, names), _tables(new, names)
            _require_empty(new, tables)
            new.execute(tables["accounts"].delete())  # the operator's row, which the source has too
            return {name: _copy_table(originals[name], old, table, new) for name, table in tables.items()}


def back_up(source_url: str, path: Path) -> dict[str, int]:
    """Back up either kind of database to a SQLite file. The file appears only once it is complete."""
    if path.exists():
        raise ThetatuneError(f"{path} exists already. Give the backup a new name.")
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        draft.touch(mode=0o600)
        copied = copy_database(source_url, f"sqlite:///{draft}")
        with closing(sqlite3.connect(draft)) as db:
            db.execute("PRAGMA journal_mode = DELETE")  # in WAL mode, even reading needs a writable folder
        draft.rename(path)
    except (OSError, sqlite3.Error) as error:
        raise ThetatuneError(f"Can't write {path}: {getattr(error, 'strerror', error)}.") from None
    finally:
        if draft.parent.is_dir():
            draft.unlink(missing_ok=True)
    return copied


def _open_source(text: str) -> Engine:
    """Open the source without the server's SQLite settings, since applying those writes to the file."""
    url = parse_url(text)
    if url.drivername != "sqlite":
        return open_engine(text)
    if not Path(url.database or "").is_file():
        raise ThetatuneError(f"There is no database at {url.database}.")
    return create_engine(url, connect_args={"timeout": LOCK_WAIT_SECONDS, "isolation_level": None})


@contextmanager
def _disposing(engine: Engine) -> Iterator[Engine]:
    try:
        yield engine
    except (DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        raise ThetatuneError(f"The copy failed, and nothing is changed: {driver_message(error)}") from None
    finally:
        engine.dispose()


def _create_schema(db: Connection, revision: str) -> None:
    if MigrationContext.configure(db).get_current_revision() not in (None, revision):
        raise ThetatuneError("Another release has set the target up. Give a database that no server has used.")
    command.upgrade(alembic_config(db), revision)


def _tables(db: Connection, names: set[str]) -> dict[str, Table]:
    """Reflect these tables from the database, ordered so that each follows the tables that it refers to."""
    found = MetaData()
    found.reflect(db, only=sorted(names))
    return {table.name: table for table in found.sorted_tables}


def _require_empty(db: Connection, tables: dict[str, Table]) -> None:
    for name, table in tables.items():
        allowed = 1 if name == "accounts" else 0
        if (db.scalar(select(func.count()).select_from(table)) or 0) > allowed:
            raise ThetatuneError(f"The target already holds {name}. Give an empty database.")


def _copy_table(original: Table, old: Connection, table: Table, new: Connection) -> int:
    lengths = [func.max(func.length(column)) for column in original.c if isinstance(column.type, LargeBinary | Text)]
    widest = sum(length or 0 for length in old.execute(select(*lengths)).one()) if lengths else 0
    rows_at_once = max(1, min(5000, _BATCH_BYTES // (widest + 1)))
    copied = 0
    for rows in old.execute(original.select(), execution_options={"yield_per": rows_at_once}).mappings().partitions():
        new.execute(table.insert(), [dict(row) for row in rows])
        copied += len(rows)
    if "id" in table.c and (last := _last_id(old, original)):
        _set_last_id(new, table, last)
    return copied


def _last_id(db: Connection, table: Table) -> int:
    """The highest id ever assigned. It may be a deleted row's, since ids are never reused."""
    if db.dialect.name == "sqlite":
        counter = "SELECT seq FROM sqlite_sequence WHERE name = :name"
    else:
        counter = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:name, 'id')::regclass)"
    return max(db.scalar(text(counter), {"name": table.name}) or 0, db.scalar(select(func.max(table.c.id))) or 0)


def _set_last_id(db: Connection, table: Table, last: int) -> None:
    values = {"name": table.name, "last": last}
    if db.dialect.name == "postgresql":
        db.execute(text("SELECT setval(pg_get_serial_sequence(:name, 'id'), :last)"), values)
    elif db.scalar(text("SELECT sql LIKE '%AUTOINCREMENT%' FROM sqlite_master WHERE name = :name"), values):
        db.execute(text("DELETE FROM sqlite_sequence WHERE name = :name"), values)
        db.execute(text("INSERT INTO sqlite_sequence (name, seq) VALUES (:name, :last)"), values)
