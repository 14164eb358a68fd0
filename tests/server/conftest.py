"""Every test here runs on SQLite and on PostgreSQL."""

import time
from contextlib import ExitStack

import pytest
from sqlalchemy import text

from tests.serving import Api, quick_server
from thetatune_server.access.callers import OPERATOR_ID
from thetatune_server.settings import sqlite_url
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, writing


@pytest.fixture(scope="session")
def _server_on_sqlite(tmp_path_factory):
    with quick_server(url := sqlite_url(tmp_path_factory.mktemp("data"))) as api:
        yield url, api.url


@pytest.fixture(scope="session")
def _server_on_postgresql(postgresql):
    with quick_server(url := postgresql.new_database()) as api:
        yield url, api.url


@pytest.fixture
def _shared(request, new_database):
    """The tests share one server for each kind of database, since starting one takes longer than most tests."""
    database, server = request.getfixturevalue(f"_server_on_{request.node.callspec.params['new_database']}")
    _empty(database)
    return database, server


def _empty(url):
    engine = open_engine(url)
    with writing(engine) as db:
        for table in reversed(schema.metadata.sorted_tables):
            db.execute(table.delete().where(table.c.id != OPERATOR_ID) if table is schema.accounts else table.delete())
        db.execute(schema.accounts.update().values(blocked=False))
        if db.dialect.name == "sqlite":
            db.execute(text("DELETE FROM sqlite_sequence"))
        else:
            others = "FROM pg_class WHERE relkind = 'S' AND relname != 'accounts_id_seq'"
            db.execute(text(f"SELECT setval(oid, 1, false) {others}"))
    engine.dispose()


@pytest.fixture
def database_url(_shared):
    return _shared[0]


@pytest.fixture
def api(_shared):
    """The admin token's client of a server with the default settings."""
    with Api(_shared[1]) as client:
        yield client


@pytest.fixture
def serve(database_url):
    """Starts another server on the test's database, with these settings."""
    with ExitStack() as servers:
        yield lambda **settings: servers.enter_context(quick_server(database_url, **settings))


@pytest.fixture
def wait(monkeypatch):
    """Lets seconds pass on the clock of the servers in this process, at once."""
    real, skipped = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + sum(skipped))
    return skipped.append
