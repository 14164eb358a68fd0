"""`run test --then`, `run fork --preset` and `run approve`."""

import json
import threading
from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.serving import quick_server
from tests.system import wait_until
from thetatune_server.settings import sqlite_url

PROJECT = """
engine = "engine"
options = { Threads = 1 }
test.sprt = [0, 50]

[presets.stc]
tc = "8+0.08"
options = { Hash = 16, Ponder = false }
book = "short.epd"

[presets.ltc]
tc = "40+0.4"
options = { Hash = 64 }
margin = 7
max-pairs-out = 33
resign = "5,900"
test.sprt = [0, 60]

[presets.fixed]
nodes = 5000
book = "long.epd"
test.pairs = 6
"""
PATCH = ("--engine-option", "Razor=1")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data")), require_approval=True) as api:
        yield api


@pytest.fixture(autouse=True)
def project(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("THETATUNE_SERVER", server.url)
    monkeypatch.setenv("THETATUNE_TOKEN", server.token)
    monkeypatch.delenv("THETATUNE_NO_CONFIG", raising=False)
    Path("short.epd").write_text("4k3/8/8/8/8/8/4P3/4K3 w - - 0 1\n")
    Path("long.epd").write_text("4k3/8/8/8/8/8/3P4/4K3 w - - 0 1\n")
    Path("thetatune.toml").write_text(PROJECT)
    yield
    for run in server.ok("GET", "/runs", kind="all", status=["active", "paused"])["runs"]:
        server.act(run, "stop")


def launch(*flags):
    return as_json("run", "test", *PATCH, *flags)


def played(settings):
    return {name: value for name, value in settings.items() if name not in ("name", "seed")}


def presets_of(run):
    return [stage["preset"] for stage in run["then"]]


def test_a_stage_and_a_fork_by_preset_play_as_a_launch_with_that_preset_would():
    first = launch("--preset", "stc", "--then", "ltc", "--then", "fixed")
    assert presets_of(first) == ["ltc", "fixed"]
    for stage in first["then"]:
        direct = played(launch("--preset", stage["preset"])["settings"])
        assert played(stage["settings"]) == direct
        assert played(as_json("run", "fork", first["id"], "--preset", stage["preset"])["settings"]) == direct
    assert first["then"][0]["settings"]["engine"]["options"] == {"Threads": 1, "Hash": 64, "Razor": 1}


@pytest.mark.parametrize(("first", "second"), [("ltc", "frc"), ("frc", "ltc")])
def test_a_preset_that_turns_chess960_on_or_off_gets_the_built_in_book_for_it(first, second):
    Path("thetatune.toml").write_text(f"{PROJECT}[presets.frc]\ndepth = 2\nchess960 = true\ndraw = false\n")
    run, direct = launch("--preset", first, "--then", second), played(launch("--preset", second)["settings"])
    assert direct["book"] != run["settings"]["book"]
    assert played(run["then"][0]["settings"]) == direct
    assert played(as_json("run", "fork", run["id"], "--preset", second)["settings"]) == direct


@pytest.mark.parametrize("game", ['variant = "Three-check"', 'options = { UCI_Variant = "3check" }'])
def test_a_fork_never_plays_another_game_than_its_preset_names(game):
    Path("thetatune.toml").write_text(f'{PROJECT}[presets.checks]\ndepth = 2\n{game}\nthen = "ltc"\n')
    chess, checks = launch("--preset", "stc"), launch("--preset", "checks", "--then", "none")
    assert "checks plays 3check, but run" in refusal("run", "fork", chess["id"], "--preset", "checks")
    forked = invoke("run", "fork", checks["id"], "--preset", "checks", "--json")
    assert json.loads(forked.out)["settings"]["variant"] == "3check"
    assert "checks goes without then" in forked.err


def test_a_stages_preset_beats_the_flags_which_beat_the_rest_of_the_file():
    flags = ("--nodes", 9, "--option", "Hash=8", "--option", "Threads=2", "--base-option", "Hash=4", "--weight", 2)
    (stage,) = (stage["settings"] for stage in launch(*flags, "--then", "ltc")["then"])
    assert (stage["limit"], stage["weight"]) == ({"tc": "40+0.4"}, 2)
    assert stage["engine"]["options"] == {"Threads": 2, "Hash": 64, "Razor": 1}
    assert stage["base"]["options"] == {"Threads": 2, "Hash": 4}


def test_a_forks_flags_beat_its_preset_and_the_tested_option_stays():
    first = as_json("run", "test", "--preset", "stc", "--engine-option", "Hash=32")
    fork = as_json("run", "fork", first["id"], "--preset", "ltc", "--depth", 9, "--book", "long.epd")["settings"]
    assert (fork["limit"], fork["book"]) == ({"depth": 9}, launch("--preset", "fixed")["settings"]["book"])
    assert [fork[side]["options"]["Hash"] for side in ("engine", "base")] == [32, 16]


def test_the_file_can_make_stages_the_default():
    chained = PROJECT.replace("margin = 7", 'then = ["fixed"]')
    Path("thetatune.toml").write_text(f'then = "ltc"\n{chained}')
    assert presets_of(launch("--preset", "stc")) == ["ltc", "fixed"]
    assert presets_of(launch("--preset", "stc", "--then", "ltc")) == ["ltc"]
    for flags in (("stc", "--then", "none"), ("stc", "--pairs", 5)):
        assert presets_of(launch("--preset", *flags)) == []
    Path("thetatune.toml").write_text(f'then = "ltc"\n{PROJECT}')
    assert presets_of(launch("--preset", "ltc")) == []


def test_mistakes_are_refused_before_anything_is_launched(server):
    before, test = server.ok("GET", "/runs", kind="all")["total"], ("run", "test", *PATCH, "--depth", 1)
    assert 'no preset "vltc"' in refusal(*test, "--then", "vltc")
    assert "--then needs an SPRT" in refusal(*test, "--pairs", 5, "--then", "ltc")
    assert "fixed has no SPRT" in refusal(*test, "--then", "fixed", "--then", "ltc")
    Path("thetatune.toml").unlink()
    assert "--then needs a thetatune.toml" in refusal(*test, "--engine", "engine", "--sprt", "0,5", "--then", "ltc")
    assert server.ok("GET", "/runs", kind="all")["total"] == before


@pytest.mark.slow
@pytest.mark.parametrize(("long_score", "status"), [(1, 0), (0, 3)])
def test_following_goes_through_approval_to_the_last_stage(server, long_score, status):
    def approve_and_play():
        wait_until(waiting := lambda: server.ok("GET", "/runs", kind="all", status="paused")["runs"])
        server.act(waiting()[0], "approve")
        while lease := server.lease(50):
            server.report(lease, lambda pair: (long_score if lease["margin_ms"] == 7 else 1, pair["k"] % 3 / 2))

    tuner = server.account(f"tuner{status}", "tuner")
    (team := threading.Thread(target=approve_and_play)).start()
    flags = ("--preset", "stc", "--then", "ltc", "--token", tuner.token)
    followed = invoke("run", "test", *PATCH, *flags, "--follow", "--json")
    team.join()
    last = json.loads(followed.out)
    assert (followed.code, last["limit"]) == (status, {"tc": "40+0.4"})
    assert "waits for a maintainer" in followed.err
    shown = succeed("run", "show", last["previous_run"])
    assert "SPRT  | 8+0.08 Threads=1 Hash=16MB" in shown
    assert "SPRT  | 40+0.4 Threads=1 Hash=64MB" in shown


def test_a_maintainer_reads_what_a_run_would_play_and_approves_it(server):
    tuner = server.account("mate", "tuner")
    made = as_json("account", "create", "keeper", "--role", "tuner", "--maintainer", stdin="a long enough password\n")
    assert made["maintainer"]
    token = as_json("account", "login", "keeper", stdin="a long enough password\n")["token"]
    build = ("--git", "https://github.com/mate/mine", "--commit", "a" * 40, "--base", "b" * 40, "--make", "ARCH=avx2")
    run = launch("--preset", "stc", *build, "--option", "Note=hello", "--token", tuner.token)["id"]
    assert "needs approval" in succeed("run", "list").splitlines()[1]
    assert "waits for approval" in refusal("run", "resume", run, "--token", tuner.token)
    assert "Only maintainers" in refusal("run", "approve", run, "--token", tuner.token)
    approved = invoke("run", "approve", run, "--token", token)
    for shown in ("mate/mine/compare/", "ARCH=avx2", "Note=hello"):
        assert shown in approved.err
    assert ": active" in approved.out
