import json
import os
import pty
import signal
import stat
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.system import THETATUNE, thetatune, wait_until
from thetatune.errors import ThetatuneError
from thetatune_cli.client.worker_profile import WorkerProfile, profile_path
from thetatune_cli.commands.worker import _token_given

pytestmark = pytest.mark.slow

ONCE = ("--exit-when-idle", "0")


def worker_flags(server, engine, *more):
    return "--server", server.url, "--token", "secret", "--engine", f"fake={engine}", "--concurrency", 1, *more


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reports_what_is_finished_gives_back_the_rest_and_leaves_no_engine(
    scripted_server, spawn_worker, tmp_path, stop
):
    server = scripted_server(pairs=500)
    server.answers["leases"] = lambda request: request.body.update(pairs=500)
    worker = spawn_worker(*worker_flags(server, fake_engine(tmp_path, delay=0.005, pids=tmp_path / "pids"), "--json"))
    wait_until(lambda: server.results)
    worker.send_signal(stop)
    summary = json.loads(worker.communicate(timeout=60)[0])
    assert worker.returncode == 0
    assert (summary["pairs"], summary["unsent"]) == (len(server.results), 0)
    assert server.requests[-1].route == "release"
    assert not any(psutil.pid_exists(int(pid)) for pid in (tmp_path / "pids").read_text().split())


def test_results_outlive_a_killed_worker(scripted_server, spawn_worker, run_worker, tmp_path):
    server = scripted_server(pairs=1)
    server.answers["results"] = lambda _: (502, b"")
    worker = spawn_worker(*worker_flags(server, fake_engine(tmp_path)))
    wait_until(lambda: server.seen("results"))
    worker.kill()
    worker.wait()
    del server.answers["results"]
    with run_worker(server, engines={}):
        assert wait_until(lambda: server.results)[0]["games"] == [0.5, 0.5]


def test_a_bare_command_resumes_and_nothing_is_carried_to_another_server(scripted_server, tmp_path):
    server, other = scripted_server(pairs=1), scripted_server(pairs=0)
    first = thetatune(
        "worker", *worker_flags(server, fake_engine(tmp_path), "--allow-downloads", "--name", "box", *ONCE)
    )
    assert (first.returncode, first.stdout) == (0, "")
    assert "secret" not in first.stderr
    assert stat.S_IMODE(profile_path().stat().st_mode) == 0o600

    server.requests.clear()
    assert "1 pair in all" in thetatune("worker", *ONCE, cwd="/").stderr
    offer = server.requests[0].body["worker"]
    assert (offer["name"], offer["engines"], offer["downloads"]) == ("box", ["fake"], True)

    elsewhere = thetatune("worker", *ONCE, env={"THETATUNE_SERVER": other.url})
    assert (elsewhere.returncode, other.requests) == (1, [])
    assert "Give your token" in elsewhere.stderr

    assert thetatune("worker", "--forget").returncode == 0
    assert not profile_path().exists()


def test_a_complete_line_withdraws_the_opt_ins_that_it_lacks():
    remembered = WorkerProfile(server="http://a", token="t", engines={"x": "/x"}, allow_free_text=True, pairs_given=5)
    assert remembered.fields_to_keep(None, {"cores": 2})["allow_free_text"]
    assert remembered.fields_to_keep("http://a", {"engines": {"y": "/y"}}).keys() == {"server", "token", "pairs_given"}
    assert remembered.fields_to_keep("http://b", {}) == {}


def test_neither_a_refused_token_nor_no_save_is_remembered(scripted_server):
    server = scripted_server(pairs=0)
    line = ("worker", "--server", server.url, "--token", "secret", "--allow-downloads")
    assert "running time is up" in thetatune(*line, "--no-save", "--max-time", "0.2s").stderr
    server.answers["leases"] = lambda _: (401, {"detail": "no"})
    refused = thetatune(*line)
    assert (refused.returncode, len(refused.stderr.splitlines())) == (1, 1)
    assert not profile_path().exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "Say what to play"),
        (("--engine", "x=/no/such/engine"), "no such engine"),
        (("--allow-downloads", "--max-time", "soon"), "--max-time"),
        (("--allow-downloads", "--token-file", "token"), "not both"),
        (("--allow-downloads", "--name", "a\nb"), "name"),
        (("--allow-downloads", "--pgn", "/no/such/folder/games.pgn"), "--pgn"),
    ],
)
def test_a_mistake_is_one_line(scripted_server, arguments, words):
    done = thetatune("worker", "--server", scripted_server().url, "--token", "secret", *arguments)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert words in done.stderr


def test_a_token_file_that_is_missing_or_empty_is_named(tmp_path):
    with pytest.raises(ThetatuneError, match="token can't be read: No such file"):
        _token_given(None, tmp_path / "token")
    (tmp_path / "token").write_text("\n")
    with pytest.raises(ThetatuneError, match="token is empty"):
        _token_given(None, tmp_path / "token")


def test_the_server_s_text_stays_text_on_a_terminal(scripted_server):
    server = scripted_server()
    server.answers["leases"] = lambda _: (204, b"", {"Thetatune-Idle": "[/bold]paused%1B]0;owned%07"})
    ours, theirs = pty.openpty()
    line = ["worker", "--server", server.url, "--token", "t", "--allow-downloads", "--exit-when-idle", "0.6"]
    with subprocess.Popen([*THETATUNE, *line], stderr=theirs, env=os.environ | {"TERM": "xterm"}) as worker:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert worker.returncode == 0
    assert b"\x1b[1mIdle: [/bold]paused" in shown
    assert b"\x1b]0;" not in shown
