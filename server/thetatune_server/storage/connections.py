"""Connections to SQLite and PostgreSQL, and the transactions on them."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError

from thetatune.errors import ThetatuneError
from thetatune_server.storage import unit_of_work
from thetatune_server.storage.unit_of_work import Footprint, UnitOfWork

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
_CURSORS = "cursors"  # another: those that `raw_cursor` has made, by their SQL
_MOST_CURSORS = 100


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
    else:
        if find_spec("psycopg") is None:
            raise ThetatuneError("PostgreSQL needs a driver: install thetatune with its `postgres` extra.")
        settings = {"connect_timeout": 5, "client_encoding": "utf8", "autocommit": True, "prepare_threshold": None}
        engine = create_engine(url, pool_size=connections, pool_use_lifo=True, connect_args=settings)
        event.listen(engine, "connect", _configure_postgresql)
    event.listen(engine, "checkin", lambda _, record: record.info.pop(_CURSORS, None))  # they hold their last results
    event.listen(engine, "before_cursor_execute", _before_statement)
    event.listen(engine, "after_cursor_execute", _after_statement)
    return engine


def _before_statement(db: Connection, _cursor: Any, sql: str, *_: Any) -> None:
    if work := unit_of_work.unit_of_work(db):
        work.before(Footprint.of(sql))


def _after_statement(db: Connection, _cursor: Any, sql: str, *_: Any) -> None:
    if work := unit_of_work.unit_of_work(db):
        work.after(Footprint.of(sql))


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
    if pooled:
        record.info[_CONFIGURE_TRANSACTION] = configure
    else:
        connection.execute(configure)
        connection.prepare_threshold, connection.prepared_max = 2**31, 500  # only what `raw_cursor` sends is prepared


@cache
def _preparing_cursor() -> Any:
    """A class of psycopg's cursors that is called as SQLite's is."""
    import psycopg

    class PreparingCursor(psycopg.RawCursor[Any]):
        def execute(self, query: Any, params: Any = None, **_: Any) -> Any:
            return super().execute(query, params, prepare=True, binary=True)

    return PreparingCursor


def raw_cursor(db: Connection, sql: str) -> Any:
    """The driver's own. On PostgreSQL it takes $1, $2 … for values, and keeps its statement prepared.

    psycopg sets a cursor up anew for each other statement, so each has one of its own until the connection is returned.
    """
    if (cursor := (cursors := db.info.setdefault(_CURSORS, {})).get(sql)) is None:
        if len(cursors) == _MOST_CURSORS:
            cursors.clear()
        driver: Any = db.connection.dbapi_connection
        cursor = cursors[sql] = driver.cursor() if db.dialect.name == "sqlite" else _preparing_cursor()(driver)
    return cursor


def execute(db: Connection, sql: str) -> None:
    """Run one constant statement that touches no table."""
    raw_cursor(db, sql).execute(sql)


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A write transaction on a connection from the pool."""
    with engine.connect() as db, write_transaction(db):
        yield db


@contextmanager
def write_transaction(db: Connection) -> Iterator[Connection]:
    """A write transaction, with its unit of work.

    On SQLite it holds the database's single write lock. On PostgreSQL it locks each run that it reads.
    """
    with db.begin():
        _begin(db, "BEGIN IMMEDIATE" if db.dialect.name == "sqlite" else "BEGIN ISOLATION LEVEL READ COMMITTED")
        info = db.info
        work = info[unit_of_work.KEY] = UnitOfWork(db)
        try:
            yield db
            work.save_all()
        finally:
            info.pop(unit_of_work.KEY, None)
    for action in work.after_commit:
        action()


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
