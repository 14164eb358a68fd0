"""Today's command line with the first release's server, and with the tunes that it left unfinished."""

import subprocess

from tests.commands import as_json, refusal, succeed
from tests.compat.releases import only
from tests.fake_engine import fake_engine
from tests.repositories import Repository
from tests.serving import Server


@only("0.1.0")
def test_a_branch_is_launched_on_the_released_server_and_newer_things_are_named(released_server, tmp_path, monkeypatch):
    monkeypatch.setenv("THETATUNE_SERVER", released_server.url)
    monkeypatch.setenv("THETATUNE_TOKEN", released_server.token)
    repository = Repository(tmp_path / "engine")
    commit = repository.commit("Begin\n\nBench: 1234")
    (params := tmp_path / "params.txt").write_text("Margin, int, 100, 0, 400, 20, 0.002\n")
    (book := tmp_path / "book.pgn").write_text("1. e4 e5 2. Nf3 Nc6 *\n")
    create = ["run", "create", "--engine", "e", "--params", params, "--pairs", 10]
    run = as_json(
        *create, "--tc", "N=100", "--a-ratio", 0.5, "--book", book, "--git", repository.url, "--commit", "main"
    )
    succeed("run", "stop", run["id"])
    assert (run["engine"]["git"]["commit"], run["engine"]["bench"], run["settings"]["A"]) == (commit, 1234, 5)
    assert "stopped" in succeed("run", "follow", run["id"])
    assert as_json("run", "list", "--kind", "test")["runs"] == []
    for command in (
        [*create, "--movetime", 10],
        [*create, "--depth", 1, "--check-share", 0.1],
        [*create, "--depth", 1, "--book", book, "--plies", 2],
        ["run", "test", "--engine", "a", "--base-engine", "b", "--depth", 1, "--pairs", 1],
        ["run", "verify", run["id"], "--pairs", 1, "--lean"],
        ["run", "faults", run["id"]],
    ):
        assert "too old" in refusal(*command)


@only("0.1.0")
def test_the_same_command_resumes_a_tune_that_the_release_read_differently(release, tmp_path):
    engine = fake_engine(tmp_path, score=900)
    # The release took Rate for an int, and gave the run another built-in book.
    (params := tmp_path / "table.csv").write_text(
        "Name,Curr,Start,Min,Max,C,C_end,R,R_end\n"
        "Alpha,52.3172,50,0,100,9.1020,8.0000,0.0031,0.0020\n"
        "Rate,3.4127,3.2500,1.0000,10.0000,0.6843,0.6000,0.0031,0.0020\n"
    )
    flags = ["--params", params, "--pairs", 2, "--depth", 1, "--verify", 0]
    with Server(tmp_path / "data", command=release.command) as server:
        command = [*release.command, "run", "create", "--engine", engine.name, *flags, "--server", server.url]
        subprocess.run([*map(str, command), "--token", server.token], check=True)
        left = server.api.ok("POST", "/runs/1/pause")
    tune = ["tune", "--engine", engine, *flags, "--data", tmp_path / "data", "--port", 0, "--concurrency", 1]
    run = as_json(*tune)
    assert (run["id"], run["status"], run["settings"]["book"]) == (1, "finished", left["settings"]["book"])
    fresh = as_json(*tune)
    assert [tuned["params"][1]["type"] for tuned in (left, run, fresh)] == ["int", "int", "float"]
    assert fresh["settings"]["book"] != left["settings"]["book"]
