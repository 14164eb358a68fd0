"""`--variant-file` and `--quiet-plies`, from the command line to Fairy-Stockfish."""

import hashlib
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal
from tests.fake_engine import fake_engine
from tests.serving import quick_server
from tests.system import require, wait_until
from thetatune.variants.fairy import Fairy
from thetatune_server.settings import sqlite_url
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.settings import Consent, WorkerSettings
from thetatune_worker.worker import Worker

pytest.importorskip("pyffish")

NOSTALE = "[nostale:chess]\nstalemateValue = loss\n"
FILES = {
    "nostale.ini": f"# Mine\n{NOSTALE}[other:chess]\n",
    "stale.ini": NOSTALE.replace("loss", "win"),
    # Only by the file's rules does White win: Bd5 stalemates, and a bishop alone can't mate.
    "book.epd": "7k/8/7K/8/8/8/8/7B w - - 0 1\n",
    "xiangqi.epd": "4k4/9/9/9/9/9/9/R8/1R7/3K5 w - - 98 120\n",
}
OWN = ["--variant", "nostale", "--variant-file", "nostale.ini"]
ONE_PAIR = ["--depth", 4, "--pairs", 1, "--no-adjudication"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Fairy, "book_positions", 5)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data"))) as api:
        yield api


@pytest.fixture
def run(server):
    return lambda *words, how=as_json: how("run", *words, "--server", server.url, "--token", server.token)


@contextmanager
def working(server, run, **settings):
    messages = []
    worker = Worker(WorkerSettings(server.url, server.token, concurrency=1, **settings), messages.append)
    with worker.background():
        yield messages
    server.post(f"/runs/{run['id']}/stop")


@pytest.mark.slow
def test_a_match_is_played_and_judged_by_the_users_rules():
    as_json("match", "--engine", require("fairy-stockfish"), *OWN, *ONE_PAIR, "--book", "book.epd", "--pgn", "g.pgn")
    assert Path("g.pgn").read_text().count("White wins by the rules of nostale") == 2


@pytest.mark.slow
def test_an_engine_that_cannot_take_the_variant_plays_nothing(tmp_path):
    assert "no VariantPath" in refusal("match", "--engine", fake_engine(tmp_path), *OWN, *ONE_PAIR)
    ignoring = [f"option name {name} type string default <empty>" for name in ("VariantPath", "UCI_Variant")]
    engine = fake_engine(tmp_path, name="Fairy-Stockfish 9", options=ignoring)
    assert "doesn't accept nostale" in refusal("match", "--engine", engine, *OWN, *ONE_PAIR)


@pytest.mark.slow
def test_a_fleet_plays_it_in_the_sandbox_but_only_with_the_opt_in(server, run, tmp_path):
    engine = require("fairy-stockfish")
    binary = f"{this_platform()}={engine}"
    launch = [
        "test",
        "--engine",
        "F",
        "--binary",
        binary,
        "--base-binary",
        binary,
        *OWN,
        *ONE_PAIR,
        "--book",
        "book.epd",
    ]
    refused = run(*launch)
    assert refused["settings"]["variant_file"] == NOSTALE
    with working(server, refused, consent=Consent(downloads=True)) as messages:
        wait_until(lambda: any("--allow-free-text" in message for message in messages))
    played = run(*launch)
    with working(server, played, consent=Consent(downloads=True, free_text=True), pgn=tmp_path / "g.pgn"):
        wait_until(lambda: server.ok("GET", f"/runs/{played['id']}")["status"] == "finished", seconds=30)
    assert Path("g.pgn").read_text().count("White wins by the rules of nostale") == 2


@pytest.mark.slow
def test_a_fork_may_change_the_rules_and_gets_a_book_for_them(run):
    parent = run("test", "--engine", "A", "--base-engine", "B", *OWN, *ONE_PAIR)
    fork = run("fork", parent["id"], "--variant-file", "stale.ini", "--quiet-plies", 30)["settings"]
    assert (fork["variant_file"], fork["quiet_plies"]) == (FILES["stale.ini"], 30)
    assert fork["book"] != parent["settings"]["book"]
    with_book = run("fork", parent["id"], "--variant-file", "stale.ini", "--book", "book.epd")["settings"]
    assert with_book["book"] == hashlib.sha256(FILES["book.epd"].encode()).hexdigest()


@pytest.mark.slow
def test_rules_that_crash_pyffish_are_refused_by_a_server_that_lives_on(run, monkeypatch):
    monkeypatch.setattr("thetatune_server.uploads.variants._TRIAL", "import os; os._exit(139)")
    flags = ["--engine", "A", "--base-engine", "B", "--variant", "other", "--variant-file", "nostale.ini", *ONE_PAIR]
    assert "pyffish crashes on the rules of other" in run("test", *flags, how=refusal)


def test_a_built_in_variant_needs_nothing_from_the_file(run):
    flags = ["--engine", "A", "--base-engine", "B", "--variant-file", "nostale.ini", *ONE_PAIR]
    assert "variant_file" not in run("test", *flags, "--variant", "makruk")["settings"]
    assert "such as nostale" in run("test", *flags, how=refusal).replace("other or ", "")


def test_a_launch_of_xiangqi_says_which_limit_it_assumes(run):
    launch = ["test", "--engine", "A", "--base-engine", "B", *ONE_PAIR, "--book", "xiangqi.epd", "--variant"]
    assert "--quiet-plies 120" in run(*launch, "xiangqi", how=invoke).err
    assert "--quiet-plies" not in run(*launch, "xiangqi", "--quiet-plies", 100, how=invoke).err
    assert "Shogi has no limit" in run(*launch, "shogi", "--quiet-plies", 100, how=refusal)
