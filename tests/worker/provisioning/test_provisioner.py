import hashlib
import os
from contextlib import suppress

import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.system import ROOT, wait_until
from tests.worker.conftest import TINY_BENCH
from thetatune_worker.provisioning.cache import MB
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.settings import Consent
from thetatune_worker.system.child_processes import descendants


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def build_settings(repository):
    return {"engines": {}, "consent": Consent(repositories=(f"{repository.folder.parent.as_uri()}/",))}


def git_run(scripted_server, source, **engine):
    return scripted_server(pairs=1, names=["Pawn"], engine={"name": "tiny", "git": source, **engine}, seconds=0.5)


def failure_of(server, run_worker, **settings):
    with run_worker(server, **settings) as worker:
        (problem,) = wait_until(server.problems)
        assert worker.running
    assert not problem["blames_run"]
    assert not server.results
    return problem["message"]


@pytest.mark.slow
def test_an_uploaded_binary_is_fetched_once_and_again_if_the_cache_is_damaged(scripted_server, run_worker, tmp_path):
    binary = fake_engine(tmp_path / "upload").read_bytes()
    server = scripted_server(
        pairs=0, engine={"name": "x", "binaries": {this_platform(): sha256(binary), "other-cpu": "0" * 64}}
    )
    server.answers["files"] = lambda _: (200, binary)
    for k, downloads in enumerate((1, 1, 2)):
        if downloads == 2:
            next((tmp_path / "cache").glob("*/engine")).write_text("damaged")
        server.open.append(k)
        settings = {"consent": Consent(downloads=True), "allowed_paths": (tmp_path / "upload", ROOT / "tests")}
        with run_worker(server, engines={}, cache=tmp_path / "cache", **settings):
            wait_until(lambda k=k: k in server.results)
        assert len(server.seen("files")) == downloads


@pytest.mark.parametrize(("padding", "words"), [(1, "thrown away"), (2 * MB, "larger than")])
def test_a_download_that_is_not_what_was_promised_never_runs(scripted_server, run_worker, tmp_path, padding, words):
    script = f"#!/bin/sh\ntouch {tmp_path}/ran\n".encode()
    server = scripted_server(pairs=1, engine={"name": "x", "binaries": {this_platform(): sha256(script)}})
    server.answers["files"] = lambda _: (200, script + b"\n" * padding)
    settings = {"engines": {}, "consent": Consent(downloads=True), "cache": tmp_path / "cache", "cache_mb": 1}
    assert words in failure_of(server, run_worker, **settings)
    assert not (tmp_path / "ran").exists()
    assert not [path for path in (tmp_path / "cache").iterdir() if path.is_dir()]


@pytest.mark.slow
def test_an_engine_is_built_once_with_its_variables_and_network(scripted_server, run_worker, repository):
    server = git_run(scripted_server, repository.source(network=sha256(b"net 7")), bench=TINY_BENCH)
    repository.commit("a later commit, which must not be the one that is built")
    server.answers["files"] = lambda _: (200, b"net 7")
    for k in range(2):
        server.open[:] = [k]
        with run_worker(server, **build_settings(repository)) as worker:
            wait_until(lambda k=k: k in server.results)
        assert any(line.startswith("Building") for line in worker.messages) == (k == 0)
    assert server.seen("results")[0].body["engine"]["name"] == "Tiny with net 7"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bench", "origin", "network"),
    [(1234, "from the message of commit", None), (99, "given at the launch", sha256(b"net 7"))],
)
def test_a_wrong_bench_plays_nothing_and_says_where_it_is_from(
    scripted_server, run_worker, repository, bench, origin, network
):
    repository.git("commit", "--allow-empty", "--message", "Bench: 1234")
    server = git_run(scripted_server, repository.source(network=network), bench=bench)
    server.answers["files"] = lambda _: (200, b"net 7")
    message = failure_of(server, run_worker, **build_settings(repository))
    assert message.startswith(f"The run's bench is {bench} nodes, but this worker's engine gives {TINY_BENCH}.")
    assert origin in message
    assert "--no-bench" in message
    assert ("Check the network too" in message) == bool(network)


def test_a_failed_build_shows_the_end_of_its_log_and_had_no_token(scripted_server, run_worker, repository, monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "secret")
    monkeypatch.delenv("CC", raising=False)
    repository.commit("all:\n\t@seq 5000; echo token=$$THETATUNE_TOKEN cc=$(CC) tune=$(TUNE); false\n")
    message = failure_of(git_run(scripted_server, repository.source()), run_worker, **build_settings(repository))
    assert "make ended with status 2" in message
    assert "5000\ntoken= cc=gcc tune=yes\n" in message


@pytest.mark.parametrize(
    ("recipe", "words"),
    [("true", "left no file"), ("ln -s /bin/sh $(EXE)", "left no file"), ("head -c 3000000 /dev/zero > x", "2 MB")],
)
def test_a_build_must_leave_its_own_binary_within_the_size_allowed(
    scripted_server, run_worker, repository, recipe, words
):
    repository.commit(f"all:\n\t{recipe}\n")
    assert words in failure_of(
        git_run(scripted_server, repository.source()), run_worker, cache_mb=2, **build_settings(repository)
    )


def test_a_build_that_takes_too_long_is_ended(scripted_server, run_worker, repository):
    repository.commit("all:\n\tsleep 100\n")
    assert "more than 1 s. The volunteer can raise that limit with `thetatune worker --build-seconds S`" in failure_of(
        git_run(scripted_server, repository.source()), run_worker, build_seconds=1, **build_settings(repository)
    )


def test_heartbeats_go_on_during_a_build_and_a_stop_ends_it(scripted_server, run_worker, repository):
    def is_recipe(process):
        with suppress(psutil.Error):
            return process.cmdline() == ["sleep", "100.25"]

    repository.commit("all:\n\tsleep 100.25\n")
    server = git_run(scripted_server, repository.source())
    with run_worker(server, **build_settings(repository)):
        (recipe,) = wait_until(lambda: [child for child in descendants(os.getpid()) if is_recipe(child)])
        server.requests.clear()
        wait_until(lambda: server.seen("heartbeat"))
    assert server.seen("release")
    wait_until(lambda: not recipe.is_running() or recipe.status() == psutil.STATUS_ZOMBIE)


def test_a_commit_that_only_a_pull_request_holds_is_not_built(scripted_server, run_worker, repository):
    repository.commit()
    source = repository.source()
    repository.git("update-ref", "refs/pull/1/head", "HEAD")
    repository.git("reset", "--quiet", "--hard", "HEAD~")
    repository.git("config", "uploadpack.allowFilter", "true")
    repository.git("config", "uploadpack.allowAnySHA1InWant", "true")
    assert "on no branch or tag" in failure_of(
        git_run(scripted_server, source), run_worker, **build_settings(repository)
    )
