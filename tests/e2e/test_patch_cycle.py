"""From a branch to a merged patch or a new default network, as users would go, with an engine that workers build."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import chess.pgn
import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.repositories import Repository
from tests.serving import Server, quick_server
from tests.system import ROOT, THETATUNE, require, wait_until
from tests.visiting import Visitor
from tests.webhook import Webhook
from thetatune_server.settings import sqlite_url

pytestmark = pytest.mark.slow


@contextmanager
def running(*arguments, **options):
    with subprocess.Popen([*THETATUNE, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def worker_of(api, repository):
    """A worker that has joined the server which thetatune.toml names."""
    token = succeed("token", "create", "mine").strip()
    flags = ["--token", token, "--allow-repository", repository, "--concurrency", 1, "--no-save"]
    with running("worker", *flags) as worker:
        wait_until(lambda: worker.poll() is not None or api.ok("GET", "/workers"), 200)
        assert worker.poll() is None
        yield


def bench(folder):
    subprocess.run([require("make"), "--always-make", "--silent"], cwd=folder, check=True)
    return int(subprocess.check_output([folder / "tiny", "bench"]).split()[0])


def engine_that_gives_its_pawns_away(folder):
    """A clone with a remote, whose main branch values a pawn far below nothing."""
    clone = Repository(folder / "clone")
    clone.origin = Repository(folder / "team" / "tiny", "--bare").url
    clone.git("remote", "add", "origin", clone.origin)
    shutil.copytree(ROOT / "tests" / "worker" / "c_engine", clone.folder / "src")
    source = clone.folder / "src" / "tiny.c"
    text = source.read_text().replace("pawn_value = 100", "pawn_value = -40")
    text = text.replace("Pawn type spin default 100 min 0", "pawn_value type spin default 0 min -1000")
    source.write_text(text.replace("name Pawn value", "name pawn_value value"))
    (clone.folder / ".gitignore").write_text("src/tiny\n")
    clone.commit(f"Begin\n\nBench: {bench(source.parent):,}")
    clone.git("push", "origin", "main")
    return clone


def test_a_branch_is_tuned_applied_tested_and_announced(tmp_path, monkeypatch):
    require("cc", "gcc")
    clone = engine_that_gives_its_pawns_away(tmp_path)
    monkeypatch.chdir(clone.folder)
    with Webhook() as hook, quick_server(sqlite_url(tmp_path), notify_urls=[hook.url]) as api:
        monkeypatch.setenv("THETATUNE_TOKEN", api.token)
        succeed("init", "--server", api.url)
        clone.git("switch", "--create", "tune-pawns")
        Path("params.txt").write_text("pawn_value, int, -40, -200, 400, 60, 0.05\n")
        clone.commit("Offer the pawn's value for tuning")
        clone.git("push", "origin", "tune-pawns")

        with worker_of(api, clone.origin):
            quick = ["--depth", 1, "--seed", 1, "--max-pairs-out", 1, "--follow"]  # the same games every time
            tune = as_json("run", "create", "--params", "params.txt", "--make", "TUNE=yes", "--pairs", 60, *quick)
            assert (tune["algorithm"], tune["commits"]["engine"]["ref"]) == ("adaptive", "tune-pawns")

            succeed("run", "apply", tune["id"], "src/tiny.c")
            value = re.search(r"pawn_value = (-?\d+)", Path("src/tiny.c").read_text())[1]
            assert int(value) == round(tune["params"][0]["value"]) > 0
            nodes = bench(clone.folder / "src")
            tuned = clone.commit(f"Tune the pawn's value\n\nBench: {nodes}")
            clone.git("push", "origin", "tune-pawns")

            outcome = invoke("run", "test", "--preset", "stc", "--sprt", "0,100", *quick, "--json")
        test = json.loads(outcome.out)
        assert (outcome.code, test["verification"]["sprt"]["decision"]) == (0, "H1"), outcome.err
        assert (test["engine"]["git"]["commit"], test["engine"]["bench"]) == (tuned, nodes)
        assert test["base"]["git"]["commit"] == clone.git("rev-parse", "main")
        assert "passed" in succeed("run", "show", test["id"]).partition("For the commit message")[2]
        notice = wait_until(lambda: [text for text in map(json.dumps, hook.messages) if "tune-pawns vs main" in text])
        assert "passed" in notice[0]


def openbench_file(folder, source):
    presets = {
        "default": {"base_branch": "main", "test_bounds": "[0.00, 100.00]", "upload_pgns": "COMPACT"},
        "STC": {"both_time_control": "N=100"},
        "LTC": {"both_time_control": "N=600", "test_bounds": "[0.00, 120.00]"},
    }
    build = {"path": "src", "compilers": ["gcc"], "cpuflags": [], "systems": ["Linux", "Windows", "Darwin"]}
    (path := folder / "Tiny.json").write_text(json.dumps({"source": source, "build": build, "test_presets": presets}))
    return path


def fork_of(team, folder):
    """A teammate's clone, whose only remote is their own copy of the team's repository."""
    team.git("clone", "--bare", team.origin, folder / "mate" / "tiny")
    clone = Repository(folder / "mates-clone")
    clone.git("remote", "add", "origin", folder / "mate" / "tiny")
    clone.git("pull", "origin", "main")
    return clone


def games_in(path):
    with path.open() as file:
        return list(iter(lambda: chess.pgn.read_game(file), None))


def test_a_teammates_network_is_approved_passes_two_stages_and_becomes_the_default(tmp_path, monkeypatch):
    require("gcc")
    team = engine_that_gives_its_pawns_away(tmp_path)
    for name, pawn in {"old.nnue": -40, "new.nnue": 100}.items():
        (tmp_path / name).write_text(f"pawn {pawn}")

    with Server(tmp_path / "data", "--require-approval", "--lease-seconds", 10) as server:
        api = server.api
        keeper, mate = api.account("keeper", "tuner", maintainer=True), api.account("mate", "tuner")

        def work_as(account, clone):
            monkeypatch.chdir(clone.folder)
            monkeypatch.setenv("THETATUNE_TOKEN", account.token)

        work_as(keeper, team)
        succeed("init", "--from-openbench", openbench_file(tmp_path, team.origin), "--server", api.url)
        succeed("network", "add", tmp_path / "old.nnue", "--default")
        base = team.commit(f"Use thetatune\n\nBench: {bench(team.folder / 'src')}")
        team.git("push", "origin", "main")

        fork = fork_of(team, tmp_path)
        work_as(mate, fork)
        fork.git("switch", "--create", "new-network")
        commit = fork.commit(f"Train a network\n\nBench: {bench(fork.folder / 'src')}")
        fork.git("push", "origin", "new-network")
        succeed("trust")
        succeed("network", "add", tmp_path / "new.nnue")
        launch = ["run", "test", "--preset", "stc", "--then", "ltc", "--network", "new.nnue", "--seed", 1]
        with (
            worker_of(api, tmp_path / "*" / "tiny"),
            running(*launch, "--follow", "--json", stdout=subprocess.PIPE) as follower,
        ):
            wait_until(lambda: follower.poll() is not None or api.get("/runs/1").is_success, 200)
            first = api.ok("GET", "/runs/1")
            assert (first["status"], first["pairs_done"]) == ("paused", 0)
            assert re.search(r"^Kept games +none$", succeed("run", "show", 1), re.MULTILINE)
            assert "maintainer" in refusal("run", "approve", 1)
            work_as(keeper, team)
            succeed("run", "approve", 1)

            # The worker and the follower outlive a kill on either side of the first stage's end.
            for progress in ("pairs_done", "next_run"):
                wait_until(lambda progress=progress: api.run(first)[progress], 200)
                server.kill()
                server.start()
            last = json.loads(follower.communicate(timeout=200)[0])

        stages = [api.run(first), api.run(last)]
        assert (follower.returncode, api.ok("GET", "/runs", kind="all")["total"]) == (0, 2)
        assert [stage["next_run"] for stage in stages] == [last["id"], None]
        for stage, nodes in zip(stages, (100, 600), strict=True):
            assert (stage["outcome"], stage["owner"], stage["limit"]) == ("passed", "mate", {"nodes": nodes})
            built = [(stage[side]["git"]["url"], stage[side]["git"]["commit"]) for side in ("engine", "base")]
            assert built == [(fork.git("remote", "get-url", "origin"), commit), (team.origin, base)]
            assert [stage["networks"][side][0]["name"] for side in ("engine", "base")] == ["new.nnue", "old.nnue"]
            succeed("run", "games", stage["id"], "-o", path := tmp_path / f"{stage['id']}.pgn")
            games = games_in(path)
            assert len(games) == 2 * stage["pairs_done"]
            assert all(game.next() and not game.errors for game in games)
        block = succeed("run", "show", last["id"]).partition("For the commit message")[2]
        assert "100 nodes" in block and "600 nodes" in block

        visitor = Visitor(api.url).log_in("keeper")
        page = visitor.open(f"/runs/{last['id']}")
        assert page.one(id="advice").one("code").text == "thetatune network default new.nnue --engine Tiny"
        visitor.submit(page, action="/library/default")
        listed = as_json("network", "list")["networks"]
        assert {network["name"]: network["default"] for network in listed} == {"old.nnue": False, "new.nnue": True}
