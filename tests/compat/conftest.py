"""Each release and today's code, against each other.

To extend these tests, add a launch to `NEWER_LAUNCHES` in test_newer_runs.py, or write a test that takes `pairing`.
A test of what only some releases do names them: `@only("0.1.0")`.
"""

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

import pytest

from tests.compat.releases import RELEASES, Today, Version, install
from tests.serving import Api, Server, quick_server
from thetatune_server.settings import sqlite_url


@pytest.fixture(scope="session")
def today():
    return Today(sys.executable)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    return cache(lambda number: install(number, tmp_path_factory.mktemp("release")))


@pytest.fixture(params=RELEASES)
def release(request, installed):
    return installed(request.param)


@pytest.fixture
def todays_server(tmp_path):
    with quick_server(sqlite_url(tmp_path)) as api:
        yield api


@pytest.fixture(scope="session")
def server_of(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(
            lambda release: stack.enter_context(Server(tmp_path_factory.mktemp("data"), command=release.command))
        )


@pytest.fixture
def released_server(release, server_of):
    """Shared by all tests, so each must leave no run active."""
    return server_of(release).api


@dataclass(frozen=True)
class Pairing:
    client: Version
    api: Api


@pytest.fixture(params=[("release", "todays_server"), ("today", "released_server")], ids="-with-".join)
def pairing(request, release):
    """Each version's worker and command line, with the other version's server."""
    return Pairing(*map(request.getfixturevalue, request.param))
