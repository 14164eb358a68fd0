"""Every test here runs on SQLite and on PostgreSQL."""

import time
from contextlib import ExitStack

import pytest

from tests.serving import Api, quick_server
from tests.shared_server import shared_server


@pytest.fixture(scope="session")
def postgresql_server(postgresql):
    with shared_server(postgresql.new_database()) as server:
        yield server


@pytest.fixture
def _shared(request, new_database):
    return request.getfixturevalue(f"{request.node.callspec.params['new_database']}_server").emptied()


@pytest.fixture
def database_url(_shared):
    return _shared.database_url


@pytest.fixture
def api(_shared):
    """The admin token's client of a server with the default settings."""
    with Api(_shared.url) as client:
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
