"""`run test`, the commits that launches name, and `--follow`."""

import hashlib
import itertools
import json
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from thetatune_cli.client.http import Client, Unreachable
from thetatune_cli.commands.run import follow
from thetatune_cli.project.clone import same_repository

NAMED = ["run", "test", "--engine", "engine", "--base-engine", "old", "--tc", "1+0.01"]
OFFER = {"engines": ["engine", "old"]}


def sides(run):
    return [(run[side]["git"]["commit"], run[side]["bench"]) for side in ("engine", "base")]


@pytest.mark.slow
def test_with_the_file_a_test_plays_the_present_branch_against_the_main_one(api, project):
    succeed("init")
    Path(".git/info/exclude").write_text("thetatune.toml")
    outcome = invoke("run", "test", "--preset", "stc", "--json")
    run = json.loads(outcome.out)
    assert "Warning" not in outcome.err
    assert sides(run) == [(project.patch, 2222), (project.main, 1111)]
    assert run["commits"]["engine"] == {"ref": "patch", "subject": "Prune more"}
    assert (run["name"], run["limit"], run["base"]["options"]) == ("patch vs main", {"tc": "10+0.1"}, {"Hash": 16})
    assert f'Tiny, main at {project.main[:8]} "Begin", bench 1,111, Hash=16' in succeed("run", "show", run["id"])

    project.commit("Only here")
    Path("params.txt").write_text("changed")
    outcome = invoke("run", "test", "--preset", "stc", "--pairs", 10, "--json")
    run = json.loads(outcome.out)
    assert "patch has 1 commit that you have not pushed" in outcome.err
    assert "not committed" in outcome.err
    assert (sides(run)[0], run["settings"]["sprt"]) == ((project.patch, 2222), None)

    project.git("switch", "--create", "unpushed")
    assert "push it first" in refusal("run", "test", "--preset", "stc")
    project.git("switch", "--force", "--detach", project.patch)
    run = as_json("run", "test", "--nodes", "5k", "--base", "HEAD~1")
    assert sides(run) == [(project.patch, 2222), (project.main, 1111)]


@pytest.mark.slow
def test_a_bench_is_inferred_only_for_a_commit_that_is_looked_up(api, project, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    test = ["run", "test", "--engine", "e", "--git", project.origin, "--depth", 1, "--pairs", 5]
    run = as_json(*test, "--commit", project.patch[:7], "--base", project.main)
    assert sides(run) == [(project.patch, 2222), (project.main, None)]
    branches = ["--commit", "patch", "--base", "main"]
    assert [bench for _, bench in sides(as_json(*test, *branches, "--bench", "4,123,356"))] == [4123356, 1111]
    assert [bench for _, bench in sides(as_json(*test, *branches, "--no-bench", "--base-bench", 7))] == [None, 7]
    fork = as_json("run", "fork", run["id"], "--commit", "main", "--longer", "--option", "Hash=2", "--sprt", "0,2")
    assert (sides(fork)[0], fork["limit"], fork["base"]["options"]) == ((project.main, 1111), {"depth": 4}, {"Hash": 2})
    assert "--base REF" in refusal(*test, "--commit", "patch")


def test_each_side_has_its_own_options_network_and_binary(api, tmp_path):
    hashes = {}
    for name in ("new", "old"):
        (tmp_path / name).write_text(name)
        hashes[name] = hashlib.sha256(name.encode()).hexdigest()
    test = ["run", "test", "--engine", "e", "--depth", 1, "--pairs", 5]
    build = ["--git", "https://example.org/e", "--commit", "a" * 40, "--make-target", "build", "--make", "A=1"]
    own = [
        "--option",
        "Threads=1 Hash=4",
        "--engine-option",
        "Style=2",
        "--base-option",
        "hash=8",
        "--base-make",
        "B=2",
    ]
    networks = ["--network", tmp_path / "new", "--base-network", tmp_path / "old"]
    run = as_json(*test, *build, "--base", "b" * 40, *own, *networks)
    engine, base = run["engine"], run["base"]
    assert (engine["options"], base["options"]) == ({"Threads": 1, "Hash": 4, "Style": 2}, {"Threads": 1, "hash": 8})
    assert (engine["git"]["network"], base["git"]["network"]) == (hashes["new"], hashes["old"])
    assert (base["git"]["target"], base["git"]["variables"]) == ("build", {"A": "1", "B": "2"})
    run = as_json(*test, *build, "--base-binary", f"linux-x86_64={tmp_path / 'old'}")
    assert (run["base"]["git"], run["base"]["binaries"]) == (None, {"linux-x86_64": hashes["old"]})
    assert as_json(*test, "--base-option", "Hash=1")["base"]["name"] == "e"
    assert "both sides are the same" in invoke(*test, "--base-engine", "e").err
    assert "--base-engine" in refusal(*test)
    assert "--git" in refusal(*test, "--base", "main")
    assert "--sprt" in refusal(*NAMED)


@pytest.mark.parametrize(
    ("other", "same"),
    [
        ("git@example.org:Team/engine.git", True),
        ("ssh://git@example.org:22/team/engine/", True),
        ("https://example.org/fork/engine", False),
        ("https://example.org.example.net/team/engine", False),
        ("https://example.org@example.net/team/engine", False),
    ],
)
def test_a_repository_is_recognised_however_it_is_reached(other, same):
    assert same_repository("https://example.org/team/engine", other) == same


@contextmanager
def in_the_background(step):
    """Repeat `step` until the block ends."""
    done = threading.Event()

    def repeat():
        while not done.wait(0.02):
            step()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def player(api, scores):
    cycle = itertools.cycle(scores)
    return in_the_background(lambda: (lease := api.lease(50, **OFFER)) and api.report(lease, lambda _: next(cycle)))


BETTER, WORSE, LEVEL = [(1, 1), (1, 0.5), (1, 0)], [(0, 0), (0, 0.5), (1, 0)], [(1, 0.5), (0, 0.5)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "scores", "code", "word"),
    [
        (["--sprt", "0,50"], BETTER, 0, "passed"),
        (["--sprt", "0,50"], WORSE, 3, "failed"),
        (["--sprt", "0,5", "--pairs", 30], LEVEL, 4, "undecided"),
        (["--pairs", 30], WORSE, 0, "30/30"),
    ],
)
def test_following_a_test_ends_with_its_result(api, flags, scores, code, word):
    api.ok("POST", f"/runs/{api.launch(name='a tune')['id']}/pause")
    with player(api, scores):
        outcome = invoke(*NAMED, *flags, "--follow")
    assert outcome.code == code, outcome.err
    assert "\nPenta | [" in outcome.out.partition("For the commit message:")[2]
    assert ("`run fork 2 --longer`" in outcome.out) == (word == "passed")
    _, row = succeed("run", "list", "--kind", "test").splitlines()
    assert word in row
    assert "a tune" in succeed("run", "list", "--kind", "tune")
    again = invoke("run", "follow", 2, "--json")
    assert (again.code, json.loads(again.out)["status"]) == (code, "finished")


def test_following_a_tune_outlasts_an_outage(api, project, monkeypatch):
    failures, scores, get = iter([False, True, True]), itertools.cycle(WORSE), Client.get

    def flaky(self, answer, path, **query):
        if path.endswith("summary") and next(failures, False):
            api.play_out(lambda _: next(scores))
            raise Unreachable("down")
        return get(self, answer, path, **query)

    monkeypatch.setattr(Client, "get", flaky)
    monkeypatch.setattr(follow, "_POLL_SECONDS", (0.01, 0.01))
    flags = ["--engine", "engine", "--params", "params.txt", "--pairs", 300, "--tc", "1", "--sprt", "0,50"]
    outcome = invoke("run", "create", *flags, "--follow", "--json")
    assert (outcome.code, json.loads(outcome.out)["pairs_done"]) == (3, 300)
    assert "Tuning: 300/300" in outcome.err
    assert outcome.err.count("doesn't answer") == 1


def test_following_ends_with_the_reason_once_nobody_can_play(api):
    assert api.lease(worker="shed", **OFFER | {"engines": ["other"]}) is None
    outcome = invoke(*NAMED, "--sprt", "0,5", "--follow", "--patience", 0.1)
    assert outcome.code == 1
    assert "Testing: 0 pairs" in outcome.err
    assert outcome.err.splitlines()[-1].startswith("No worker here can play this run.")
    listed = succeed("run", "list")
    assert "active, stuck" in listed
    assert "Run 1: No worker here can play" in listed

    volunteer = api.account("visitor", scope="worker")
    lease = volunteer.lease(**OFFER)
    volunteer.ok("POST", f"/leases/{lease['id']}/problem", {"message": "The bench is 5, not 6.", "blames_run": False})
    for text in refusal("run", "follow", 1, "--patience", 0), succeed("run", "show", 1), succeed("run", "list"):
        assert "The bench is 5, not 6." in text
    succeed("run", "stop", 1)
    assert invoke("run", "follow", 1).code == 4


def test_a_full_hash_says_that_it_brings_no_bench(api, project):
    launch = ("run", "test", "--engine", "tiny", "--git", project.origin, "--commit", project.patch, "--base", "main")
    launch += ("--depth", 1, "--pairs", 2)
    assert f"{project.patch[:8]} has no bench to check" in invoke(*launch).err
    assert "no bench to check" not in invoke(*launch, "--bench", 2222).err
