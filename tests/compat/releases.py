"""The releases, installed from the repository's history."""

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
from typing import NamedTuple

import pytest
from filelock import FileLock

from tests.commands import invoke
from tests.fake_engine import fake_engine
from tests.system import ROOT, require


class Release(NamedTuple):
    commit: str
    schema: str


RELEASES = {"0.1.0": Release("96cd35a", "0001"), "0.2.0": Release("f49ff89", "0002")}
PACKAGE_FOLDERS = ("core", "server", "worker", "cli")
KEPT = ROOT / ".venv-release"  # sources and their bytecode, for all test processes and later runs


def only(*numbers):
    return pytest.mark.parametrize("release", numbers, indirect=True)


@dataclass(frozen=True)
class Version:
    """One installation of thetatune, whose commands run as processes."""

    python: str
    schema: str | None = None  # of a release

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


class Today(Version):
    def run(self, api, *arguments):
        """In this process, which is quicker. A worker needs its own, for its signals."""
        if arguments[0] == "worker":
            return super().run(api, *arguments)
        outcome = invoke(*arguments, "--server", api.url, "--token", api.token)
        return subprocess.CompletedProcess(arguments, outcome.code, outcome.out, outcome.err)


def install(number, folder):
    """An environment of the release's own, which borrows today's dependencies."""
    KEPT.mkdir(exist_ok=True)
    with FileLock(KEPT / "install.lock"):
        source = _unpacked(number)
        own = [source, *(source / name for name in PACKAGE_FOLDERS), *([_chess_1()] if number == "0.1.0" else [])]
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    dependencies = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    Path(paths["purelib"], "release.pth").write_text("\n".join(map(str, own + dependencies)))

    installed = Version(str(Path(paths["scripts"], "python")), RELEASES[number].schema)
    assert installed.evaluate("import thetatune_cli; print(thetatune_cli.__file__)").startswith(str(source))
    return installed


def _unpacked(number):
    commit = RELEASES[number].commit
    folder = KEPT / commit
    metadata = folder / "thetatune.dist-info" / "METADATA"  # the release reads its number there
    if not metadata.exists():
        command = [require("git"), "archive", commit, *PACKAGE_FOLDERS, "migrations"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
        if archive.returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the git history back to {commit}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        metadata.parent.mkdir(exist_ok=True)
        metadata.write_text(f"Name: thetatune\nVersion: {number}\n")
    return folder


def _chess_1():
    """A folder with python-chess 1, since the first release doesn't run on 2."""
    folder = KEPT / "chess-1"
    if not (folder / "chess").is_dir():
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, "chess>=1.11,<2"]
        subprocess.run(command, check=True)
    return folder
