"""From a branch to a merged patch, as a new user would go, with a real engine that workers build from git."""

import json
import re
import shutil
import subprocess
from pathlib import Path

from tests.commands import as_json, invoke, succeed
from tests.repositories import Repository
from tests.serving import quick_server
from tests.system import ROOT, THETATUNE, require, wait_until
from tests.webhook import Webhook
from thetatune_server.settings import sqlite_url


def bench(folder):
    subprocess.run([require("make"), "--always-make", "--silent"], cwd=folder, check=True)
    return int(subprocess.check_output([folder / "tiny", "bench"]).split()[0])


def engine_that_gives_its_pawns_away(folder):
    """A clone with a remote, whose main branch values a pawn far below nothing."""
    clone = Repository(folder / "clone")
    clone.origin = Repository(folder / "tiny.git", "--bare").url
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

        token = succeed("token", "create", "mine").strip()
        flags = ["--token", token, "--allow-repository", clone.origin, "--concurrency", "1", "--no-save"]
        with subprocess.Popen([*THETATUNE, "worker", *flags]) as worker:  # the file names its server
            try:
                wait_until(lambda: worker.poll() is not None or api.ok("GET", "/workers"), 200)
                assert worker.poll() is None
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
            finally:
                worker.terminate()
        test = json.loads(outcome.out)
        assert (outcome.code, test["verification"]["sprt"]["decision"]) == (0, "H1"), outcome.err
        assert (test["engine"]["git"]["commit"], test["engine"]["bench"]) == (tuned, nodes)
        assert test["base"]["git"]["commit"] == clone.git("rev-parse", "main")
        assert "passed" in succeed("run", "show", test["id"]).partition("For the commit message")[2]
        notice = wait_until(lambda: [text for text in map(json.dumps, hook.messages) if "tune-pawns vs main" in text])
        assert "passed" in notice[0]
