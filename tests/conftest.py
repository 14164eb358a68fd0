import gc
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from argon2 import PasswordHasher
from hypothesis import HealthCheck, settings

from tests.postgresql import PostgreSQL
from tests.shared_server import shared_server
from tests.system import folder_in_memory
from thetatune_server.access import passwords
from thetatune_server.settings import sqlite_url

# Tests run side by side, and numpy's threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each of the hundreds of processes that the tests start would compile our source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# A shell's background job ignores SIGINT, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The tests make hundreds of accounts. A server in a process of its own still hashes at full cost.
passwords._hasher = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes about half a second or more, so `make quick` leaves it out")


def pytest_addoption(parser):
    parser.addoption("--sqlite", action="store_true", help="leave out the tests that need PostgreSQL")


def pytest_collection_modifyitems(config, items):
    if config.getoption("sqlite"):
        config.hook.pytest_deselected(items=list(filter(_needs_postgresql, items)))
        items[:] = [item for item in items if not _needs_postgresql(item)]


def _needs_postgresql(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return "postgresql" in item.fixturenames or parameters.get("new_database") == "postgresql"


def pytest_collection_finish():
    """Every module has been imported by now. Without this, each full collection would walk them all."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSQL() as server:
        yield server


@pytest.fixture(scope="session")
def sqlite_server():
    """Call its `emptied` before each test."""
    with shared_server(sqlite_url(folder := folder_in_memory("thetatune-sqlite-"))) as server:
        yield server
    shutil.rmtree(folder)


@pytest.fixture(params=["sqlite", "postgresql"])
def new_database(request, tmp_path_factory):
    """Makes an empty database, and gives its URL."""
    if request.param == "sqlite":
        return lambda: sqlite_url(tmp_path_factory.mktemp("data"))
    return request.getfixturevalue("postgresql").new_database


@pytest.fixture(autouse=True)
def _temporary_home(tmp_path_factory, monkeypatch):
    """No test reads or changes the developer's own runs, settings or tokens."""
    home = Path(tempfile.mkdtemp(prefix="home-", dir=tmp_path_factory.getbasetemp()))  # `mktemp` lists all earlier ones
    for kind in ("DATA", "CONFIG", "CACHE", "STATE"):
        monkeypatch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))
    for name in [name for name in os.environ if name.startswith("THETATUNE_")]:
        monkeypatch.delenv(name)
