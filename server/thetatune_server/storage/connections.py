"""Connections to SQLite and PostgreSQL, and the transactions on them."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError

from thetatune.errors import ThetatuneError

LOCK_WAIT_SECONDS = 30
_POSTGRESQL_SETTINGS = {
    "lock_timeout": f"{LOCK_WAIT_SECONDS}s",
    # If a server loses power, its runs must not stay locked until TCP notices that the connection is dead.
    "idle_in_transaction_session_timeout": "10min",
    # Every report leaves a dead version of the run's row. An index scan visits each dead version only once. The
    # sequential and bitmap scans that the planner prefers for a small table would read them all again on every query,
    # until the next vacuum.
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "jit": "off",
}
_CONFIGURE_TRANSACTION = "configure transaction"  # a key of `Connection.info`: the SQL that follows each BEGIN


def parse_url(text: str) -> URL:
    usage = "Give sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME."
    if text.startswith("sqlite:///") and text != "sqlite:///" and ":memory:" not in text:
        return URL.create("sqlite", database=text.removeprefix("sqlite:///"))  # a path may hold ? and %
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ThetatuneError(f"The database's URL can't be read. {usage}") from None
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise ThetatuneError(f"Can't keep runs in {url.render_as_string()}. {usage}")
    return url.set(drivername="postgresql+psycopg")


def open_engine(text: str, connections: int = 2) -> Engine:
    url = parse_url(text)
    if url.drivername == "sqlite":
        # Turn off the driver's own transaction handling: it begins a transaction too late to hold the write lock.
        arguments = {"timeout": LOCK_WAIT_SECONDS, "isolation_level": None, "cached_statements": 256}
        engine = create_engine(url, pool_size=connections, connect_args=arguments)
        event.listen(engine, "connect", _configure_sqlite)
        return engine
    try:
        from thetatune_server.storage.pipeline import PipelinedConnection
    except ImportError:
        raise ThetatuneError("PostgreSQL needs a driver: install thetatune with its `postgres` extra.") from None
    # psycopg must not prepare statements itself. If it did, it would deallocate all prepared statements at each
    # rollback, including those of PipelinedConnection.
    settings = {"connect_timeout": 5, "client_encoding": "utf8", "prepare_threshold": None}
    engine = create_engine(url, pool_size=connections, pool_use_lifo=True, connect_args=settings)
    event.listen(
        engine, "do_connect", lambda _dialect, _record, args, options: PipelinedConnection.connect(*args, **options)
    )
    event.listen(engine, "connect", _configure_postgresql)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:  # this pragma doesn't wait for another server's lock
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")  # a result is on disk before it is acknowledged
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")


def _configure_postgresql(connection: Any, record: Any) -> None:
    """Behind a pooler such as PgBouncer, each transaction may get another session, which other clients use too.

    Nothing is then left in the session: settings are made for each transaction, and no statement is kept prepared. A
    pooler shows itself by announcing a process id that isn't the backend's.
    """
    backend, commits = connection.execute("SELECT pg_backend_pid(), current_setting('synchronous_commit')").fetchone()
    settings = _POSTGRESQL_SETTINGS | ({"synchronous_commit": "on"} if commits == "off" else {})
    pooled = backend != connection.info.backend_pid
    configure = "SELECT " + ", ".join(f"set_config('{name}', '{value}', {pooled})" for name, value in settings.items())
    connection.keeps_statements = not pooled
    if pooled:
        record.info[_CONFIGURE_TRANSACTION] = configure
    else:
        connection.execute(configure)
    connection.commit()


def driver_of(db: Connection) -> Any:
    """The driver's connection: a `sqlite3.Connection` or a `PipelinedConnection`."""
    return db.connection.dbapi_connection


def execute(db: Connection, sql: str) -> None:
    """Run one constant statement that returns no rows."""
    if db.dialect.name == "sqlite":
        driver_of(db).execute(sql)
    else:
        driver_of(db).queue(sql)


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A write transaction.

    On SQLite it holds the database's single write lock. On PostgreSQL the caller must lock the run that it changes.
    """
    with engine.begin() as db:
        _begin(db, "BEGIN IMMEDIATE" if engine.dialect.name == "sqlite" else "BEGIN ISOLATION LEVEL READ COMMITTED")
        yield db


@contextmanager
def reading(engine: Engine) -> Iterator[Connection]:
    """A read transaction, in which all queries see the same snapshot."""
    with engine.begin() as db:
        sqlite_in_use = engine.dialect.name == "sqlite"
        _begin(db, "BEGIN" if sqlite_in_use else "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        yield db


def _begin(db: Connection, sql: str) -> None:
    execute(db, sql)
    if configure := db.info.get(_CONFIGURE_TRANSACTION):
        execute(db, configure)


def insert_new(db: Connection, table: Table, **values: Any) -> Any:
    """Insert a row and return its first column, or return None if a row with the same unique key exists."""
    insert = (sqlite.insert if db.dialect.name == "sqlite" else postgresql.insert)(table)
    return db.scalar(insert.values(values).on_conflict_do_nothing().returning(table.columns[0]))


def driver_message(error: BaseException) -> str:
    """The database's error message, without the statement and its values."""
    message = " ".join(str(getattr(error, "orig", None) or error).split())
    if "statement pooling" in message:
        return f"{message.partition(' pooling')[0]} pooling mode. Set PgBouncer's pool_mode to transaction or session."
    return message
