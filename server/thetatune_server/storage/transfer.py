"""Copies a whole installation: to PostgreSQL, or to a file as a backup."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, Engine, LargeBinary, Table, func, select, text
from sqlalchemy.exc import DBAPIError

from thetatune.errors import ThetatuneError
from thetatune_server.storage import schema
from thetatune_server.storage.engines import driver_message, open_engine, reading, writing
from thetatune_server.storage.migrate import migrate

_BATCH_BYTES = 16 << 20


def copy_database(source_url: str, target_url: str) -> dict[str, int]:
    """Copy one moment of the source into an empty target, all or nothing. Gives the rows copied of each table."""
    with _opened(source_url, must_exist=True) as source, _opened(target_url) as target:
        if source.url == target.url:
            raise ThetatuneError("The source and the target are the same database.")
        try:
            with reading(source) as old, writing(target) as new:
                _require_empty(new)
                new.execute(schema.accounts.delete())  # the operator's row, which the source has too
                return {table.name: _copy_table(table, old, new) for table in schema.metadata.sorted_tables}
        except (DBAPIError, target.dialect.loaded_dbapi.Error) as error:
            raise ThetatuneError(f"The copy failed, and the target is unchanged: {driver_message(error)}") from None


def back_up(source_url: str, path: Path) -> dict[str, int]:
    """A backup is a SQLite database, whichever kind it is of. It appears only once it is complete."""
    if path.exists():
        raise ThetatuneError(f"{path} exists already. Give the backup a new name.")
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        draft.touch(mode=0o600)
        copied = copy_database(source_url, f"sqlite:///{draft}")
        draft.rename(path)
    except OSError as error:
        raise ThetatuneError(f"Can't write {path}: {error.strerror}.") from None
    finally:
        if draft.parent.is_dir():
            draft.unlink(missing_ok=True)
    return copied


@contextmanager
def _opened(url: str, must_exist: bool = False) -> Iterator[Engine]:
    engine = open_engine(url)
    if must_exist and engine.dialect.name == "sqlite" and not Path(engine.url.database or "").is_file():
        raise ThetatuneError(f"There is no database at {engine.url.database}.")
    try:
        migrate(engine)
        yield engine
    finally:
        engine.dispose()


def _require_empty(db: Connection) -> None:
    for table in schema.metadata.sorted_tables:
        allowed = 1 if table is schema.accounts else 0
        if (db.scalar(select(func.count()).select_from(table)) or 0) > allowed:
            raise ThetatuneError(f"The target already holds {table.name}. Give an empty database.")


def _copy_table(table: Table, old: Connection, new: Connection) -> int:
    blobs = [func.length(column) for column in table.c if isinstance(column.type, LargeBinary)]
    widest = sum(old.scalar(select(func.max(length))) or 0 for length in blobs)
    rows_at_once = 1 if table is schema.setups else max(1, min(5000, _BATCH_BYTES // (widest + 1)))
    copied = 0
    for rows in old.execute(table.select(), execution_options={"yield_per": rows_at_once}).mappings().partitions():
        new.execute(table.insert(), [dict(row) for row in rows])
        copied += len(rows)
    if "id" in table.c and (last := _last_id(old, table)):
        _set_last_id(new, table, last)
    return copied


def _last_id(db: Connection, table: Table) -> int:
    """The highest id ever given, which may be a deleted row's: ids are never used twice."""
    if db.dialect.name == "sqlite":
        counter = "SELECT seq FROM sqlite_sequence WHERE name = :name"
    else:
        counter = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:name, 'id')::regclass)"
    return max(db.scalar(text(counter), {"name": table.name}) or 0, db.scalar(select(func.max(table.c.id))) or 0)


def _set_last_id(db: Connection, table: Table, last: int) -> None:
    values = {"name": table.name, "last": last}
    if db.dialect.name == "postgresql":
        db.execute(text("SELECT setval(pg_get_serial_sequence(:name, 'id'), :last)"), values)
    elif table.dialect_options["sqlite"]["autoincrement"]:
        db.execute(text("DELETE FROM sqlite_sequence WHERE name = :name"), values)
        db.execute(text("INSERT INTO sqlite_sequence (name, seq) VALUES (:name, :last)"), values)
