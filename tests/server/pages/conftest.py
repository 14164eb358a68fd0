import pytest

from tests.serving import quick_server
from thetatune_server.settings import sqlite_url


@pytest.fixture
def site(tmp_path):
    """A server on SQLite alone, for tests of pages that add no SQL. It looks refs up in the folder `repository`."""
    with quick_server(sqlite_url(tmp_path), allowed_repositories=(str(tmp_path / "repository"),)) as api:
        yield api
