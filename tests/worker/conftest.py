import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.fake_engine import fake_engine
from tests.system import THETATUNE, require
from tests.worker.scripted_server import ScriptedServer
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.worker import Worker

TINY_BENCH = 9323  # the nodes that the engine in C counts


@pytest.fixture
def scripted_server():
    """Starts scripted servers, and closes them after the test."""
    with ExitStack() as stack:

        def start(*arguments, **lease):
            server = ScriptedServer(*arguments, **lease)
            stack.callback(server.close)
            return server

        yield start


@pytest.fixture
def run_worker(tmp_path):
    """Runs a worker for the length of a `with` block. `worker.messages` has its lines."""

    @contextmanager
    def start(server, script=None, **settings):
        engines = {"fake": EngineCommand(fake_engine(tmp_path, **script or {}))}
        defaults = {"server": server.url, "token": "secret", "engines": engines, "concurrency": 1}
        messages = []
        worker = Worker(WorkerSettings(**defaults | settings), messages.append)
        worker.messages = messages
        with worker.background():
            yield worker

    return start


@pytest.fixture
def spawn_worker(tmp_path):
    """Starts `thetatune worker` as a process. `process.log` is the file of its standard error."""
    started = []

    def start(*arguments):
        log = tmp_path / f"worker{len(started)}.log"
        with log.open("w") as stderr:
            command = [*THETATUNE, "worker", *map(str, arguments)]
            started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True))
        started[-1].log = log
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


class Repository:
    """A git repository that starts with the engine in C, in `src`."""

    def __init__(self, folder):
        for program in ("git", "make", "gcc"):
            require(program)
        self.folder, self.url = folder, folder.as_uri()
        shutil.copytree(Path(__file__).parent / "c_engine", folder / "src")
        self.git("init", "--quiet")
        self.commit()

    def git(self, *arguments):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *author, *arguments], cwd=self.folder, text=True).strip()

    def commit(self, makefile=None):
        if makefile:
            (self.folder / "src" / "Makefile").write_text(makefile)
        self.git("add", ".")
        self.git("commit", "--quiet", "--allow-empty", "--message", "Change the engine")

    def source(self, **fields):
        head = self.git("rev-parse", "HEAD")
        return {"url": self.url, "commit": head, "folder": "src", "variables": {"TUNE": "yes"}} | fields


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "repositories" / "tiny")
