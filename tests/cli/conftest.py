import pytest

from tests.repositories import Repository
from tests.serving import Api


@pytest.fixture
def api(sqlite_server, monkeypatch):
    with Api(sqlite_server.emptied().url) as api:
        monkeypatch.setenv("THETATUNE_SERVER", api.url)
        monkeypatch.setenv("THETATUNE_TOKEN", api.token)
        yield api


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder: a clone on its branch `patch`, which is pushed, one commit past `main`."""
    clone = Repository(tmp_path / "my engine")
    clone.origin = Repository(tmp_path / "Tiny.git", "--bare").url
    clone.git("remote", "add", "origin", clone.origin)
    (clone.folder / "src").mkdir()
    (clone.folder / "src" / "Makefile").write_text("EXE ?= tiny\n$(EXE):\n")
    (clone.folder / "src" / "uci.c").write_text('puts("option name Hash type spin");')
    (clone.folder / "params.txt").write_text("Margin, int, 100, 0, 400, 20, 0.002\n")
    clone.main = clone.commit("Begin\n\nBench: 1,111")
    clone.git("switch", "--create", "patch")
    clone.patch = clone.commit("Prune more\n\nbench 2222")
    clone.git("push", "origin", "main", "patch")
    monkeypatch.chdir(clone.folder)
    return clone
