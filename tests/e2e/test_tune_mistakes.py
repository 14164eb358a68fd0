"""A mistake gets one clear line, and no run."""

import socket

import pytest

from tests.commands import as_json, invoke, refusal
from tests.fake_engine import fake_engine
from tests.system import thetatune
from thetatune_cli.client import local_server
from thetatune_server.settings import DATABASE_FILE


@pytest.fixture
def tune(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "params.txt").write_text("Alpha, int, 50, 0, 100, 5, 0.002")
    flags = ["--params", "params.txt", "--pairs", 1, "--depth", 1, "--data", "data", "--concurrency", 1]
    return ["tune", "--engine", fake_engine(tmp_path), *flags]


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize(
    ("flags", "content", "named"),
    [
        (["--engine", "./absent"], "", "no such engine"),
        (["--engine", "given"], "some notes", "not executable"),
        (["--engine", "true"], "", "UCI engine"),
        (["--params", "absent"], "", "absent"),
        (["--params", "given"], "Alpha, int, 500, 0, 100, 5, 0.002", "line 1"),
        (["--params", "given"], "Alpah, int, 50, 0, 100, 5, 0.002", 'Did you mean "Alpha"'),
        (["--params", "given"], "Alpha, int, 50, 0, 500, 5, 0.002", 'given: "Alpha" goes up to 500'),
        (["--option", "Hash=0"], "", "Hash"),
        (["--option", "Alpha=3"], "", "Either fix it or tune it"),
        (["--variant", "atomic"], "", "doesn't play atomic"),
        (["--book", "absent"], "", "absent"),
        (["--book", "given"], "8/8/8 w - -", "line 1"),
        (["--tc", "1+0.1"], "", "exactly one limit"),
        (["--pgn", "absent/games.pgn"], "", "games.pgn"),
        (["--data", "given"], "", "data folder"),
        (["--resume", 1, "--new"], "", "--new"),
    ],
)
def test_a_mistake_is_one_line_and_makes_no_run(tune, tmp_path, flags, content, named):
    (tmp_path / "given").write_text(content)
    outcome = invoke(*tune, "--port", 0, *flags)
    (line,) = outcome.err.splitlines()
    assert (outcome.code, outcome.out) == (1, "")
    assert named in line
    assert not (tmp_path / "data" / DATABASE_FILE).exists() or as_json("run", "list", "--data", "data")["total"] == 0


def test_a_taken_port_is_one_line(tune, taken_port):
    done = thetatune(*tune, "--port", taken_port)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert f"port {taken_port}" in line


def test_without_a_port_a_free_one_is_found(tune, taken_port, monkeypatch):
    monkeypatch.setattr(local_server, "DEFAULT_PORT", taken_port)
    run = as_json(*tune)
    assert (run["status"], run["verification"]["pairs"]) == ("finished", 1)


def test_a_failed_run_exits_with_its_error(tune, tmp_path):
    (folder := tmp_path / "broken").mkdir()
    outcome = invoke(*tune, "--port", 0, "--pairs", 50, "--engine", fake_engine(folder, fault="0000"), "--json")
    assert outcome.code == 1
    assert '"status": "failed"' in outcome.out
    assert "Run 1 failed: " in outcome.err


def test_resuming_refuses_what_it_would_ignore(tune):
    assert "no run 7" in refusal(*tune[:3], "--resume", 7, "--data", "data", "--port", 0)
    assert "run extend" in refusal(*tune[:3], "--resume", 7, "--pairs", 9)
