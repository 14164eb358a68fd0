import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.system import wait_until
from tests.worker.volunteer.conftest import TINY_BENCH
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning import provisioner
from thetatune_worker.provisioning.bench import Bench, read_bench
from thetatune_worker.provisioning.cache import MB, ArtifactCache
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.provisioning.makefiles import check_variables, compiler_variable
from thetatune_worker.settings import Consent


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def builder(repository):
    return {"engines": {}, "consent": Consent(repositories=(f"{repository.folder.parent.as_uri()}/",))}


def git_run(plain, source, **engine):
    return plain(pairs=1, names=["Pawn"], engine={"name": "tiny", "git": source, **engine}, seconds=0.5)


def failure_of(server, working, **settings):
    with working(server, **settings) as worker:
        (problem,) = wait_until(server.problems)
        assert worker.running
    assert not problem["blames_run"]
    assert not server.results
    return problem["message"]


def test_an_uploaded_binary_is_fetched_once_and_again_if_the_cache_is_damaged(plain, working, tmp_path):
    binary = fake_engine(tmp_path / "upload").read_bytes()
    server = plain(pairs=0, engine={"name": "x", "binaries": {this_platform(): sha256(binary), "other-cpu": "0" * 64}})
    server.answers["files"] = lambda _: (200, binary)
    for k, downloads in enumerate((1, 1, 2)):
        if downloads == 2:
            next((tmp_path / "cache").glob("*/engine")).write_text("damaged")
        server.open.append(k)
        with working(server, engines={}, consent=Consent(downloads=True), cache=tmp_path / "cache"):
            wait_until(lambda k=k: k in server.results)
        assert len(server.seen("files")) == downloads


@pytest.mark.parametrize(("padding", "words"), [(1, "thrown away"), (2 * MB, "larger than")])
def test_a_download_that_is_not_what_was_promised_never_runs(plain, working, tmp_path, padding, words):
    script = f"#!/bin/sh\ntouch {tmp_path}/ran\n".encode()
    server = plain(pairs=1, engine={"name": "x", "binaries": {this_platform(): sha256(script)}})
    server.answers["files"] = lambda _: (200, script + b"\n" * padding)
    settings = {"engines": {}, "consent": Consent(downloads=True), "cache": tmp_path / "cache", "cache_mb": 1}
    assert words in failure_of(server, working, **settings)
    assert not (tmp_path / "ran").exists()
    assert not [path for path in (tmp_path / "cache").iterdir() if path.is_dir()]


def test_an_engine_is_built_once_with_its_variables_and_network(plain, working, repository):
    server = git_run(plain, repository.source(network=sha256(b"net 7")), bench=TINY_BENCH)
    repository.commit("a later commit, which must not be the one that is built")
    server.answers["files"] = lambda _: (200, b"net 7")
    for k in range(2):
        server.open[:] = [k]
        with working(server, **builder(repository)) as worker:
            wait_until(lambda k=k: k in server.results)
        assert any(line.startswith("Building") for line in worker.said) == (k == 0)
    assert server.seen("results")[0].body["engine"]["name"] == "Tiny with net 7"


def test_a_wrong_bench_plays_nothing(plain, working, repository):
    message = failure_of(git_run(plain, repository.source(), bench=1234), working, **builder(repository))
    assert message == f"The run's bench is 1234 nodes, but this worker's engine gives {TINY_BENCH}."


def test_the_time_control_is_scaled_by_the_reference_over_the_measured_speed(plain, working, tmp_path):
    fake = fake_engine(tmp_path, log=tmp_path / "log")
    (wrapper := tmp_path / "engine").write_text(f'#!/bin/sh\n[ "$1" ] || exec {fake}\necho 5 nodes 2000 nps\n')
    wrapper.chmod(0o755)
    server = plain(pairs=1, engine={"name": "fake", "reference_nps": 3000}, limit={"tc": "100"})
    with working(server, engines={"fake": EngineCommand(wrapper)}):
        wait_until(lambda: server.results)
    assert "go wtime 150000 btime 150000" in (tmp_path / "log").read_text()
    assert server.seen("results")[0].body["engine"]["nps"] == 2000


def test_a_failed_build_shows_the_end_of_its_log_and_had_no_token(plain, working, repository, monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "secret")
    monkeypatch.delenv("CC", raising=False)
    repository.commit("all:\n\t@seq 5000; echo token=$$THETATUNE_TOKEN cc=$(CC) tune=$(TUNE); false\n")
    message = failure_of(git_run(plain, repository.source()), working, **builder(repository))
    assert "make ended with status 2" in message
    assert "5000\ntoken= cc=gcc tune=yes\n" in message


@pytest.mark.parametrize(
    ("recipe", "words"),
    [("true", "left no file"), ("ln -s /bin/sh $(EXE)", "left no file"), ("head -c 3000000 /dev/zero > x", "2 MB")],
)
def test_a_build_must_leave_its_own_binary_within_the_size_allowed(plain, working, repository, recipe, words):
    repository.commit(f"all:\n\t{recipe}\n")
    assert words in failure_of(git_run(plain, repository.source()), working, cache_mb=2, **builder(repository))


def test_a_build_that_takes_too_long_is_ended(plain, working, repository, monkeypatch):
    monkeypatch.setattr(provisioner, "MAX_BUILD_SECONDS", 1)
    repository.commit("all:\n\tsleep 100\n")
    assert "took more than 1 s" in failure_of(git_run(plain, repository.source()), working, **builder(repository))


def test_heartbeats_go_on_during_a_build_and_a_stop_ends_it(plain, working, repository, tmp_path):
    repository.commit(f"all:\n\techo $$$$ > {tmp_path}/draft; mv {tmp_path}/draft {tmp_path}/pid; exec sleep 100\n")
    server = git_run(plain, repository.source())
    with working(server, **builder(repository)):
        wait_until((tmp_path / "pid").exists)
        recipe = psutil.Process(int((tmp_path / "pid").read_text()))
        server.requests.clear()
        wait_until(lambda: server.seen("heartbeat"))
    assert server.seen("release")
    wait_until(lambda: not recipe.is_running() or recipe.status() == psutil.STATUS_ZOMBIE)


def test_a_commit_that_only_a_pull_request_holds_is_not_built(plain, working, repository):
    repository.commit()
    source = repository.source()
    repository.git("update-ref", "refs/pull/1/head", "HEAD")
    repository.git("reset", "--quiet", "--hard", "HEAD~")
    repository.git("config", "uploadpack.allowFilter", "true")
    repository.git("config", "uploadpack.allowAnySHA1InWant", "true")
    assert "on no branch or tag" in failure_of(git_run(plain, source), working, **builder(repository))


@pytest.mark.parametrize(
    "assignment",
    ["SHELL=bash", "MAKEFLAGS=-i", "EXE=x", "EVALFILE=x", "CC=make", "CXX=g++ -wrapper x", "LD_PRELOAD=x.so", "PATH=.",
     "BASH_ENV=x", "RUSTC_WRAPPER=x", "CFLAGS=-fplugin=x.so", "CFLAGS=-B.", "LDFLAGS=-Wl,-plugin,x", "TOOL=sh",
     "TOOL=x -c y", "ARGS=SHELL=x", "OUT=.."],
)  # fmt: skip
def test_a_make_variable_that_could_run_another_program_is_refused(assignment):
    with pytest.raises(Unplayable, match="don't pass"):
        check_variables(dict([assignment.split("=", 1)]))


def test_the_make_variables_that_engines_use_are_accepted():
    flags = "-DTUNE -DWIDTH=256 -O3 -march=native -flto -std=c++20"
    check_variables({"TUNE": "yes", "SPSA": "1", "ARCH": "x86-64-avx2", "CXX": "clang++-17", "EXTRACXXFLAGS": flags})


@pytest.mark.parametrize(
    ("files", "makefile", "chosen"),
    [
        ("a.c b.c tool.cpp", "", {"CC": "gcc"}),
        ("a.cpp b.cpp probe.c", "CC = g++", {"CXX": "g++"}),
        ("a.cpp", "CXX ?= clang++", {"CXX": "clang++"}),
        ("a.cpp", "CXX := clang++-99", {"CXX": "g++"}),
        ("a.rs b.rs probe.c", "", {}),
    ],
)
def test_the_compiler_follows_the_sources_and_the_makefile_s_default(tmp_path, monkeypatch, files, makefile, chosen):
    for name in (*files.split(), "gcc", "g++", "clang++"):
        (tmp_path / name).touch(0o755)
    (tmp_path / "Makefile").write_text(makefile)
    for variable in ("PATH", "CC", "CXX"):
        monkeypatch.setenv(variable, str(tmp_path) if variable == "PATH" else "")
    assert compiler_variable(tmp_path, tmp_path, {}) == chosen


@pytest.mark.parametrize(
    "output",
    [
        "4712 nodes 900 nps",
        "info depth 9 nodes 5 nps 7 time 1\nTotal time (ms) : 3\nNodes searched  : 4712\nNodes/second    : 900\n\n",
        "[# 1] 12 cp 55 nodes 66 nps\r\nOVERALL:   4712 nodes   900 nps\r\n",
        "Time  : 12ms\nNodes : 4712\nNPS   : 900",
        "bench: nodes 4712 nps 900",
        "info depth 13 nodes 4712 time 5 nps 900",
        "Bench: 4712 nodes in 5.2 s, 900 nps",
        "Nodes: 4,712\nNodes/sec: 900",
        "4,712 nodes, 900 nodes/s",
    ],
)
def test_a_bench_is_read_in_the_forms_that_engines_print(output):
    assert read_bench(output) == Bench(nodes=4712, nps=900)


def obtain(cache, identity, pins, made=None):
    def make(folder):
        if made is not None:
            made.append(identity)
        (folder / "file").write_bytes(bytes(400_000))
        return folder / "file"

    return cache.obtain(identity, "engine", make, pins)


def test_the_cache_evicts_the_least_recently_used_but_nothing_in_play_and_nothing_foreign(tmp_path):
    cache = ArtifactCache(tmp_path, 1, threading.Event())
    (tmp_path / "notes").mkdir()
    (abandoned := tmp_path / f"thetatune-{'0' * 32}.making").mkdir()
    with ExitStack() as playing:
        files = {"a": obtain(cache, "a", playing)}
        for identity in "bcd":
            with ExitStack() as pins:
                files[identity] = obtain(ArtifactCache(tmp_path, 1, threading.Event()), identity, pins)
        assert [identity for identity, file in files.items() if file.exists()] == ["a", "d"]
    with ExitStack() as pins:
        obtain(cache, "e", pins)
    assert (files["a"].exists(), files["d"].exists()) == (False, True)
    assert (tmp_path / "notes").exists()
    assert not abandoned.exists()


def test_workers_that_want_the_same_engine_make_it_once(tmp_path):
    made = []

    def want(_):
        with ExitStack() as pins:
            return obtain(ArtifactCache(tmp_path, 1, threading.Event()), "a", pins, made).stat().st_size

    with ThreadPoolExecutor(6) as workers:
        assert list(workers.map(want, range(6))) == [400_000] * 6
    assert made == ["a"]
