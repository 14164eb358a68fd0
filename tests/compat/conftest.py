"""Release 0.1.0 and today's code, against each other.

To extend these tests, add a launch to `NEWER_LAUNCHES` in test_newer_runs.py, or write a test that takes `pairing`.
"""

import io
import json
import os
import subprocess
import sys
import sysconfig
import tarfile
import venv
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock

from tests.fake_engine import fake_engine
from tests.serving import Api, Server, quick_server
from tests.system import ROOT, require
from thetatune_server.settings import sqlite_url

RELEASE_COMMIT = "96cd35a"
PACKAGE_FOLDERS = ("core", "server", "worker", "cli")


@dataclass(frozen=True)
class Version:
    """One installation of thetatune, whose commands run as processes."""

    python: str

    @property
    def command(self):
        return [self.python, "-m", "thetatune_cli"]

    def run(self, api, *arguments):
        env = os.environ | {"THETATUNE_SERVER": api.url, "THETATUNE_TOKEN": api.token}
        command = [*self.command, *map(str, arguments)]
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120, check=False)

    def succeed(self, api, *arguments):
        done = self.run(api, *arguments)
        assert done.returncode == 0, done.stderr
        return done

    def json(self, api, *arguments):
        return json.loads(self.succeed(api, *arguments, "--json").stdout)

    def work(self, api, folder):
        """Run a worker that has the engine "engine" until it is idle. Returns what it said."""
        engine = fake_engine(folder, score=700)  # adjudication ends each game within a few moves
        flags = ("--engine", f"engine={engine}", "--concurrency", 1, "--exit-when-idle", 0, "--no-save")
        return self.succeed(api, "worker", *flags).stderr

    def evaluate(self, code):
        return subprocess.check_output([self.python, "-c", code], text=True)


@pytest.fixture(scope="session")
def today():
    return Version(sys.executable)


def _chess_1():
    """A folder with python-chess 1, since the release doesn't run on 2. It is installed once, and then kept."""
    folder = ROOT / ".venv-release"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "install.lock"):
        if not (folder / "chess").is_dir():
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, "chess>=1.11,<2"]
            subprocess.run(install, check=True)
    return folder


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The release from the repository's history, in an environment of its own that borrows today's dependencies."""
    folder = tmp_path_factory.mktemp("release")
    command = [require("git"), "archive", RELEASE_COMMIT, *PACKAGE_FOLDERS, "migrations"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the git history back to {RELEASE_COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")

    venv.create(folder / "venv", symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": folder / "venv", "platbase": folder / "venv"})
    dependencies = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    search_path = [*(str(folder / name) for name in PACKAGE_FOLDERS), str(_chess_1()), *dependencies]
    Path(paths["purelib"], "release.pth").write_text("\n".join(search_path))

    installed = Version(str(Path(paths["scripts"], "python")))
    assert installed.evaluate("import thetatune_cli; print(thetatune_cli.__file__)").startswith(str(folder))
    return installed


@pytest.fixture
def todays_server(tmp_path):
    with quick_server(sqlite_url(tmp_path)) as api:
        yield api


@pytest.fixture(scope="session")
def released_server(release, tmp_path_factory):
    """Shared by all tests, so each must leave no run active."""
    with Server(tmp_path_factory.mktemp("released-server"), command=release.command) as server:
        yield server.api


@dataclass(frozen=True)
class Pairing:
    client: Version
    api: Api


@pytest.fixture(params=[("release", "todays_server"), ("today", "released_server")], ids="-with-".join)
def pairing(request):
    """Each version's worker and command line, with the other version's server."""
    return Pairing(*map(request.getfixturevalue, request.param))
