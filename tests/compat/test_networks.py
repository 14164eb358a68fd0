"""Networks between a release and today's code."""

import hashlib

import pytest

from tests.compat.releases import only
from tests.worker.conftest import Repository


@pytest.fixture
def create(tmp_path):
    """The flags of a tune of the engine in C, with a network, and those of a worker that builds it."""
    repository = Repository(tmp_path / "tiny")
    (params := tmp_path / "params.txt").write_text("Pawn, int, 100, 0, 400, 20, 0.002\n")
    (network := tmp_path / "mine.nnue").write_text("net 7")
    build = ["--git", repository.url, "--commit", repository.source()["commit"], "--make-dir", "src"]
    tune = ["--params", params, "--pairs", 1, "--depth", 1, "--make", "TUNE=yes", "--network", network]
    worker = ["--allow-repository", repository.url, "--concurrency", 1, "--exit-when-idle", 0, "--no-save"]
    return ["run", "create", "--engine", "tiny", *build, *tune], ["worker", *worker]


@pytest.mark.slow
def test_a_release_launches_by_hash_and_plays_one_network_but_not_two(release, today, todays_server, create, tmp_path):
    api, (launch, worker) = todays_server, create
    (second := tmp_path / "small.nnue").write_text("small")
    runs = [release.json(api, *launch), today.json(api, *launch), today.json(api, *launch, "--network", second)]
    assert "needs a newer worker" in release.succeed(api, *worker).stderr
    played = [[engine["name"] for engine in api.run(run)["engines"]] for run in runs]
    assert played == [["Tiny with net 7"], ["Tiny with net 7"], []]


@only("0.2.0")
def test_a_released_server_gets_one_file_by_its_hash(today, released_server, create, tmp_path):
    api, (launch, _) = released_server, create
    test = ["run", "test", *launch[2:10], "--base", launch[7], "--depth", 1, "--pairs", 1, *launch[-2:]]
    api.act(run := today.json(api, *test), "stop")
    assert run["engine"]["git"]["network"] == run["base"]["git"]["network"] == hashlib.sha256(b"net 7").hexdigest()
    for command in ([*launch, "--network", tmp_path / "params.txt"], [*launch[:-1], "listed"], ["network", "list"]):
        assert "too old" in today.run(api, *command).stderr
