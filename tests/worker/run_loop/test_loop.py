import hashlib
import threading

import chess.pgn
import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.playing import fake, lines_of
from tests.system import wait_until
from thetatune.errors import ThetatuneError
from thetatune.protocol.features import offered_features
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.run_loop import loop
from thetatune_worker.run_loop.capacity import Capacity
from thetatune_worker.run_loop.lease_size import LeaseSizer
from thetatune_worker.settings import Consent


def problem_of(server, run_worker, script=None, **settings):
    with run_worker(server, script, **settings) as worker:
        problem = wait_until(server.problems)[0]
        wait_until(lambda: any(problem["message"] in line for line in worker.messages))
        assert worker.running
    return problem


def test_quick_pairs_are_leased_in_small_batches_and_each_is_reported_once(scripted_server, run_worker, tmp_path):
    server = scripted_server(pairs=40)
    with run_worker(server, pgn=tmp_path / "games.pgn") as worker:
        wait_until(lambda: len(server.results) == 40)
    assert sum(len(request.body["results"]) for request in server.seen("results")) == worker.status().pairs == 40
    assert max(request.body["pairs"] for request in server.seen("leases")) > 1
    assert server.most_out <= 24
    engine_sha256 = hashlib.sha256((tmp_path / "fake0").read_bytes()).hexdigest()
    assert server.seen("results")[0].body["engine"] == {"name": "Fake 1.0", "sha256": engine_sha256}
    with (tmp_path / "games.pgn").open() as games:
        assert len(list(iter(lambda: chess.pgn.read_game(games), None))) == 80


def test_an_engine_that_was_probed_already_is_started_only_to_play(scripted_server, run_worker, tmp_path):
    engine, server = fake(tmp_path / "known", pids=tmp_path / "pids"), scripted_server(pairs=1)
    with run_worker(server, engines={"fake": engine.command}, probed=(engine,)):
        wait_until(lambda: server.results)
    assert len(lines_of(tmp_path / "pids")) == 3


def test_slow_games_are_leased_one_by_one_and_quick_ones_in_small_batches():
    slow = LeaseSizer(slots=1, pair_seconds=40, lease_seconds=0.02)
    assert (slow.refill_threshold, slow.pairs_to_lease(queued=0)) == (1, 1)  # sequential SPSA
    quick = LeaseSizer(slots=2, pair_seconds=0.04, lease_seconds=0.01)
    assert quick.refill_threshold > 2
    assert 8 <= quick.pairs_to_lease(queued=2) <= 16
    assert LeaseSizer(slots=2, pair_seconds=1e-4, lease_seconds=1).pairs_to_lease(queued=17) == 16
    assert LeaseSizer(slots=64, pair_seconds=40, lease_seconds=0.02).pairs_to_lease(queued=63) == 32


@pytest.mark.slow
def test_a_stop_does_not_wait_for_a_silent_server(scripted_server, run_worker):
    server, answered = scripted_server(), threading.Event()
    server.answers["leases"] = lambda _: answered.wait(60) and None
    with run_worker(server, engines={}) as worker:
        wait_until(lambda: server.requests)
    assert not worker.running
    answered.set()


@pytest.mark.parametrize(
    ("lease", "words"),
    [
        ({"names": ["Gamma"]}, '"Gamma" is not an option'),
        ({"engine": {"name": "fake", "options": {"Style": "/etc/passwd"}}}, '"Style" is set to'),
        ({"engine": {"name": "fake", "options": {"Log File value x": 1}}}, "is not an option"),
    ],
)
def test_a_run_that_does_not_fit_its_engine_is_blamed_before_any_game(
    scripted_server, run_worker, tmp_path, lease, words
):
    problem = problem_of(scripted_server(**lease), run_worker, {"log": tmp_path / "log"})
    assert words in problem["message"]
    assert problem["blames_run"]
    assert set((tmp_path / "log").read_text().split()) <= {"uci", "isready", "quit"}


def test_the_run_s_bounds_are_checked_and_not_only_the_leased_values(scripted_server, run_worker):
    server = scripted_server()
    server.answers["parameters"] = lambda _: (200, [{"name": "Alpha", "type": "int", "min": 0, "max": 500}])
    assert '"Alpha" goes up to 500' in problem_of(server, run_worker)["message"]


@pytest.mark.slow
def test_games_that_are_mostly_faults_end_the_run(scripted_server, run_worker):
    server = scripted_server(pairs=3)
    problem = problem_of(server, run_worker, {"fault": "0000"})
    assert problem["blames_run"]
    assert "6 of the first 6 games were faults" in problem["message"]
    assert [fault["reason"] for fault in server.results[0]["faults"]] == ["illegal_move"] * 2


@pytest.mark.parametrize(
    ("lease", "words"),
    [
        ({"engine": {"name": "fake", "options": {"Log File": "notes.txt"}}}, "--allow-free-text"),
        ({"names": ["Log File"]}, "--allow-free-text"),
        ({"engine": {"name": "fake", "options": {"Rate": "1\nquit"}}}, "control character"),
        ({"engine": {"name": "/bin/true"}}, "has no engine"),
        ({"engine": {"name": "fake", "binaries": {"linux-x86_64": "0" * 64}}}, "--allow-downloads"),
        ({"engine": {"name": "fake", "git": {"url": "file:///nowhere", "commit": "0" * 40}}}, "--allow-repository"),
        ({"engine": {"name": "fake", "options": {"Threads": 3}}}, "take 3 cores"),
        ({"engine": {"name": "fake", "options": {"Hash": 51}}}, "offers 100 MB"),
        ({"names": ["Hash"]}, "offers 100 MB"),
    ],
)
def test_a_volunteer_plays_only_what_they_agreed_to_whatever_the_server_sends(
    scripted_server, run_worker, tmp_path, lease, words
):
    server = scripted_server(pairs=1, **lease)
    problem = problem_of(server, run_worker, {"log": tmp_path / "log"}, cores=2, memory_mb=100)
    assert words in problem["message"]
    assert not problem["blames_run"]
    assert "setoption" not in (tmp_path / "log").read_text()
    assert not server.seen("files")


def test_a_value_that_is_no_number_never_reaches_the_engine(scripted_server, run_worker):
    server = scripted_server(pairs=1, names=["Rate"])
    server.values["plus"] = [float("nan")]
    assert "no finite number" in problem_of(server, run_worker)["message"]


@pytest.mark.slow
def test_free_text_is_sent_with_the_opt_in(scripted_server, run_worker, tmp_path):
    server = scripted_server(pairs=1, engine={"name": "fake", "options": {"Log File": "notes.txt"}})
    with run_worker(server, {"log": tmp_path / "log"}, consent=Consent(free_text=True)):
        wait_until(lambda: server.results)
    assert "setoption name Log File value notes.txt" in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_an_engine_that_cannot_start_scores_nothing_and_is_the_worker_s_trouble(scripted_server, run_worker):
    server = scripted_server(pairs=1)
    assert not problem_of(server, run_worker, {"fault": "crash", "fault_at": "setoption"})["blames_run"]
    assert not server.results


@pytest.mark.slow
def test_a_binary_that_changes_on_disk_is_reported_as_the_new_one(scripted_server, run_worker, tmp_path):
    server = scripted_server(pairs=1)
    with run_worker(server) as worker:
        wait_until(lambda: server.results)
        fake_engine(tmp_path, name="Fake 2.0", log=tmp_path / "log").replace(tmp_path / "fake0")
        server.open.append(1)
        wait_until(lambda: 1 in server.results)
    old, new = (request.body["engine"] for request in server.seen("results"))
    assert (new["name"], new["sha256"] == old["sha256"]) == ("Fake 2.0", False)
    assert "go depth 1" in (tmp_path / "log").read_text()
    assert any("has changed on disk" in line for line in worker.messages)


@pytest.mark.slow
def test_a_dedicated_worker_ends_on_a_changed_binary_without_leaving_the_run(scripted_server, run_worker, tmp_path):
    server = scripted_server(pairs=1)
    with pytest.raises(ThetatuneError, match="has changed on disk"), run_worker(server, run_id=1) as worker:
        wait_until(lambda: server.results)
        fake_engine(tmp_path).replace(tmp_path / "fake0")
        server.open.append(1)
        wait_until(lambda: not worker.running)
    assert server.seen("release")
    assert not server.problems()


def test_a_file_that_is_no_engine_is_found_out_before_the_server_is_asked(scripted_server, run_worker, tmp_path):
    (script := tmp_path / "script").write_text("#!/bin/sh\necho hello\n")
    script.chmod(0o755)
    server = scripted_server()
    with pytest.raises(ThetatuneError, match="UCI"), run_worker(server, engines={"x": EngineCommand(script)}) as worker:
        wait_until(lambda: not worker.running)
    assert not server.requests


def test_threads_and_hash_decide_how_many_games_are_played_at_once():
    capacity = Capacity(cores=8, memory_mb=1000, concurrency=None, enforced=True)
    assert [capacity.slots(*need) for need in ((1, 1), (3, 1), (8, 1), (1, 170), (1, 500))] == [8, 2, 1, 2, 1]
    assert Capacity(8, 1000, concurrency=3, enforced=True).slots(1, 1) == 3
    assert Capacity(2, 1000, concurrency=3, enforced=False).slots(4, 1) == 3
    with pytest.raises(Unplayable):
        capacity.slots(9, 1)


@pytest.mark.slow
def test_an_idle_worker_ends_its_engines_and_starts_them_again_for_new_work(
    scripted_server, run_worker, tmp_path, monkeypatch
):
    monkeypatch.setattr(loop, "_IDLE_ENGINE_SECONDS", 0)
    server = scripted_server(pairs=1)
    with run_worker(server, {"pids": tmp_path / "pids"}):
        wait_until(lambda: server.results)
        wait_until(lambda: not any(psutil.pid_exists(int(pid)) for pid in (tmp_path / "pids").read_text().split()))
        server.open.append(1)
        assert wait_until(lambda: server.results.get(1))["games"] == [0.5, 0.5]


@pytest.mark.slow
def test_unknown_fields_in_a_lease_are_ignored(scripted_server, run_worker):
    later = {"moons": 3}
    server = scripted_server(
        pairs=1, engine={"name": "fake", **later}, limit={"depth": 1, **later}, adjudication=later, **later
    )
    with run_worker(server):
        assert wait_until(lambda: server.results)[0]["games"] == [0.5, 0.5]
    assert server.seen("leases")[0].body["worker"]["features"] == offered_features()


def test_a_limit_of_an_unknown_kind_needs_a_newer_worker(scripted_server, run_worker):
    problem = problem_of(scripted_server(pairs=1, limit={"moons": 3}), run_worker)
    assert "newer worker" in problem["message"]
    assert not problem["blames_run"]


def test_a_run_is_not_played_without_its_bounds(scripted_server, run_worker):
    server = scripted_server(pairs=1)
    server.answers["parameters"] = lambda _: (404, {"detail": "No such lease."})
    assert "No such lease." in problem_of(server, run_worker)["message"]
    assert not server.results
