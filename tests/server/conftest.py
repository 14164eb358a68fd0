"""Every test here runs on SQLite and on PostgreSQL."""

import time
from contextlib import ExitStack

import pytest

from tests.postgresql import PostgreSQL
from tests.serving import quick_server
from thetatune_server.settings import sqlite_url


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSQL() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return sqlite_url(tmp_path)
    return request.getfixturevalue("postgresql").new_database()


@pytest.fixture
def serve(database_url):
    """Starts a server with these settings on the test's database."""
    with ExitStack() as servers:
        yield lambda **settings: servers.enter_context(quick_server(database_url, **settings))


@pytest.fixture
def api(serve):
    return serve()


@pytest.fixture
def wait(monkeypatch):
    """Lets seconds pass on the clock of the servers in this process, at once."""
    real, skipped = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + sum(skipped))
    return skipped.append
