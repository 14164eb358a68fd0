"""An interrupted tune loses nothing."""

import json
import re
import shlex
import signal
import sqlite3
import subprocess
from contextlib import closing

import httpx
import psutil
import pytest

from tests.commands import as_json, refusal
from tests.fake_engine import fake_engine
from tests.system import THETATUNE, wait_until
from thetatune_server.settings import DATABASE_FILE

PAIRS = 12


class Tunes:
    """Starts tunes whose engine stalls after a few games while the file `gate` exists, so no test depends on timing."""

    def __init__(self, folder):
        self.folder = folder
        self.data = ["--data", folder / "my data"]
        self.gate = folder / "shut"
        self.gate.touch()
        self.engine = folder / "gated engine"
        self.engine.write_text(f"""#!/bin/sh
games=0
while read -r line; do
    [ "$line" = ucinewgame ] && games=$((games + 1))
    while [ "${{line%% *}}" = go ] && [ $games -gt 6 ] && [ -e {shlex.quote(str(self.gate))} ]; do sleep 0.1; done
    echo "$line"
    [ "$line" = quit ] && break
done | {shlex.quote(str(fake_engine(folder, score=900)))}
""")
        self.engine.chmod(0o755)
        (params := folder / "params.txt").write_text("Alpha, int, 50, 0, 100, 5, 0.002")
        self.command = ["tune", "--engine", self.engine, "--params", params, "--pairs", PAIRS, "--depth", 1]
        self.command += ["--verify", 2, "--concurrency", 1, "--hang-seconds", 600, "--port", 0, *self.data]
        self.processes = []

    def start(self):
        """Start a tune, and return its process once it has reported results and leased more pairs."""
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as errors:
            command = [*THETATUNE, *map(str, self.command), "--json"]
            self.processes.append(process := subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors))
        process.log = log
        page = wait_until(lambda: re.search(r"Dashboard: (\S+)\n", log.read_text()) or process.poll() is not None, 120)
        assert process.poll() is None, log.read_text()
        address = page[1].replace("/runs/", "/api/v1/runs/")
        wait_until(lambda: (run := httpx.get(address, trust_env=False).json())["pairs_done"] and run["pairs_out"], 120)
        return process


@pytest.fixture
def tunes(tmp_path):
    tunes = Tunes(tmp_path)
    yield tunes
    tunes.gate.unlink(missing_ok=True)
    for process in tunes.processes:
        with process:
            process.kill()


def assert_complete(tunes, run, number=1):
    assert (run["id"], run["status"], run["pairs_done"], run["faults"]) == (number, "finished", PAIRS, 0)
    assert run["verification"]["pairs"] == 2
    replay = as_json("run", "replay", number, *tunes.data)
    assert (replay["results"], replay["agrees"]) == (PAIRS, True)


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_until(lambda: all(map(gone, processes)))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_the_command_that_an_interrupted_tune_prints_resumes_it(tunes, how):
    process = tunes.start()
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    run = json.loads(process.communicate()[0])
    assert (process.returncode, run["status"], run["pairs_out"]) == (128 + how, "paused", 0)
    assert 0 < run["pairs_done"] < PAIRS
    assert all_gone(children)
    tunes.gate.unlink()
    (tunes.folder / "params.txt").unlink()
    printed = shlex.split(process.log.read_text().splitlines()[-1])
    assert printed[: len(THETATUNE)] == THETATUNE
    assert_complete(tunes, as_json(*printed[len(THETATUNE) :]))


def test_after_a_kill_the_same_command_resumes_but_not_on_another_binary(tunes):
    process = tunes.start()
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert all_gone(children)
    tunes.gate.unlink()
    assert "other settings (seed)" in refusal(*tunes.command, "--resume", 1, "--seed", 5)
    with tunes.engine.open("a") as script:
        script.write("# rebuilt\n")
    assert "another binary" in refusal(*tunes.command)
    # Only taking the dead worker's lease back lets this finish: left alone, it would never expire.
    with closing(sqlite3.connect(tunes.data[1] / DATABASE_FILE)) as database, database:
        assert database.execute("UPDATE leases SET expires_at = expires_at + 1e6 WHERE expires_at > 0").rowcount
    run = as_json(*tunes.command, "--allow-new-binary")
    assert_complete(tunes, run)
    assert len(run["engines"]) == 2


def test_two_tunes_on_one_folder_keep_to_their_own_runs(tunes):
    first, second = tunes.start(), tunes.start()
    assert "is playing run 1" in refusal(*tunes.command, "--resume", 1)
    second.terminate()
    left = json.loads(second.communicate()[0])
    as_json("run", "resume", 2, *tunes.data)
    tunes.gate.unlink()
    assert_complete(tunes, json.loads(first.communicate()[0]))
    assert as_json("run", "show", 2, *tunes.data)["pairs_done"] == left["pairs_done"] < PAIRS
    assert as_json(*tunes.command, "--pairs", 1, "--verify", 0)["id"] == 3
    assert as_json(*tunes.command, "--new")["id"] == 4
    assert_complete(tunes, as_json(*tunes.command), number=2)
