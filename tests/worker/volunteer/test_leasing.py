import hashlib
import threading

import chess.pgn
import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.playing import fake, lines_of
from tests.system import wait_until
from thetatune.errors import ThetatuneError
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.leasing import loop
from thetatune_worker.leasing.capacity import Capacity
from thetatune_worker.leasing.lease_size import LeaseSizer
from thetatune_worker.settings import Consent


def problem_of(server, working, script=None, **settings):
    with working(server, script, **settings) as worker:
        problem = wait_until(server.problems)[0]
        wait_until(lambda: any(problem["message"] in line for line in worker.said))
        assert worker.running
    return problem


def test_quick_pairs_are_leased_in_small_batches_and_each_is_reported_once(plain, working, tmp_path):
    server = plain(pairs=40)
    with working(server, pgn=tmp_path / "games.pgn") as worker:
        wait_until(lambda: len(server.results) == 40)
    assert sum(len(request.body["results"]) for request in server.seen("results")) == worker.status().pairs == 40
    assert max(request.body["pairs"] for request in server.seen("leases")) > 1
    assert server.most_out <= 24
    engine_sha256 = hashlib.sha256((tmp_path / "fake0").read_bytes()).hexdigest()
    assert server.seen("results")[0].body["engine"] == {"name": "Fake 1.0", "sha256": engine_sha256}
    with (tmp_path / "games.pgn").open() as games:
        assert len(list(iter(lambda: chess.pgn.read_game(games), None))) == 80


def test_an_engine_that_was_probed_already_is_started_only_to_play(plain, working, tmp_path):
    engine, server = fake(tmp_path / "known", pids=tmp_path / "pids"), plain(pairs=1)
    with working(server, engines={"fake": engine.command}, probed=(engine,)):
        wait_until(lambda: server.results)
    assert len(lines_of(tmp_path / "pids")) == 3


def test_slow_games_are_leased_one_by_one_and_quick_ones_in_small_batches():
    slow = LeaseSizer(slots=1, pair_seconds=40, lease_seconds=0.02)
    assert (slow.stock, slow.pairs_to_lease(in_hand=0)) == (1, 1)  # sequential SPSA
    quick = LeaseSizer(slots=2, pair_seconds=0.04, lease_seconds=0.01)
    assert quick.stock > 2
    assert 8 <= quick.pairs_to_lease(in_hand=2) <= 16
    assert LeaseSizer(slots=2, pair_seconds=1e-4, lease_seconds=1).pairs_to_lease(in_hand=17) == 16
    assert LeaseSizer(slots=64, pair_seconds=40, lease_seconds=0.02).pairs_to_lease(in_hand=63) == 32


def test_a_long_game_keeps_its_lease_alive_and_a_stop_gives_it_back(plain, working):
    server = plain(seconds=0.5)
    with working(server, {"delay": 60}):
        wait_until(lambda: len(server.seen("heartbeat")) >= 2)
    assert [request.path for request in server.seen("release")] == ["/api/v1/leases/1/release"]
    assert not server.results


def test_a_lease_that_holds_nothing_more_is_not_played_on(plain, working):
    server = plain(pairs=200, seconds=0.5)
    server.answers["leases"] = lambda request: request.body.update(pairs=200)
    server.answers["results"] = server.answers["heartbeat"] = lambda _: (200, {"held": 0})
    with working(server, {"delay": 0.01}) as worker:
        wait_until(lambda: worker.status().activity.startswith("Idle"))
    assert worker.status().pairs < 100


def test_results_wait_out_an_outage_and_no_more_is_leased_meanwhile(plain, working):
    server = plain(pairs=3)
    server.answers["results"] = lambda _: (500, b"Internal Server Error")
    with working(server) as worker:
        wait_until(lambda: len(server.seen("results")) >= 2)
        del server.answers["results"]
        wait_until(lambda: len(server.results) == 3)
    assert worker.status().pairs == 3


def test_a_report_that_is_refused_is_dropped_and_the_work_goes_on(plain, working):
    server = plain(pairs=3)
    server.answers["results"] = lambda request: "/1/" in request.path and (404, {"detail": "No such lease."})
    with working(server) as worker:
        wait_until(lambda: set(server.results) == {1, 2})
    assert "Dropped 1 result(s) of run 1: No such lease." in worker.said


def test_unsent_results_reach_only_their_own_server_after_a_restart(plain, working):
    server, stranger = plain(pairs=1), plain(pairs=0)
    server.answers["results"] = lambda _: (503, {"detail": "The disk is full."})
    with working(server) as worker:
        wait_until(lambda: server.seen("results"))
    assert worker.status().unsent == 1
    del server.answers["results"]
    for where, token in ((stranger, "secret"), (server, "another")):
        with working(where, engines={}, token=token) as worker:
            wait_until(lambda: worker.status().activity.startswith("Idle"))
    assert not stranger.results
    assert not server.results
    for _ in range(2):
        server.requests.clear()
        with working(server, engines={}):
            wait_until(lambda: server.seen("leases"))
        assert set(server.results) == {0}
    assert not server.seen("results")  # the second time, the outbox was empty


def test_two_workers_on_a_machine_get_two_names_and_leave_each_other_s_leases_alone(plain, working):
    server = plain(pairs=1)
    with working(server, {"delay": 60}) as first:
        wait_until(lambda: first.status().activity.startswith("Playing"))
        with working(server, engines={}) as second:
            wait_until(lambda: second.status().activity.startswith("Idle"))
        assert not server.seen("release")
    assert second.status().name == f"{first.status().name}-2"


def test_a_folder_that_cannot_be_written_costs_only_the_outbox(plain, working, tmp_path):
    (tmp_path / "file").touch()
    with working(server := plain(pairs=1), folder=tmp_path / "file" / "outbox") as worker:
        wait_until(lambda: server.results)
    assert sum("kept in memory only" in line for line in worker.said) == 1


def test_a_stop_does_not_wait_for_a_silent_server(plain, working):
    server, answered = plain(), threading.Event()
    server.answers["leases"] = lambda _: answered.wait(60) and None
    with working(server, engines={}) as worker:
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
def test_a_run_that_does_not_fit_its_engine_is_blamed_before_any_game(plain, working, tmp_path, lease, words):
    problem = problem_of(plain(**lease), working, {"log": tmp_path / "log"})
    assert words in problem["message"]
    assert problem["blames_run"]
    assert set((tmp_path / "log").read_text().split()) <= {"uci", "isready", "quit"}


def test_the_run_s_bounds_are_checked_and_not_only_the_leased_values(plain, working):
    server = plain()
    server.answers["parameters"] = lambda _: (200, [{"name": "Alpha", "type": "int", "min": 0, "max": 500}])
    assert '"Alpha" goes up to 500' in problem_of(server, working)["message"]


def test_games_that_are_mostly_faults_end_the_run(plain, working):
    server = plain(pairs=3)
    problem = problem_of(server, working, {"fault": "0000"})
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
def test_a_volunteer_plays_only_what_they_agreed_to_whatever_the_server_sends(plain, working, tmp_path, lease, words):
    server = plain(pairs=1, **lease)
    problem = problem_of(server, working, {"log": tmp_path / "log"}, cores=2, memory_mb=100)
    assert words in problem["message"]
    assert not problem["blames_run"]
    assert "setoption" not in (tmp_path / "log").read_text()
    assert not server.seen("files")


def test_a_value_that_is_no_number_never_reaches_the_engine(plain, working):
    server = plain(pairs=1, names=["Rate"])
    server.values["plus"] = [float("nan")]
    assert "no finite number" in problem_of(server, working)["message"]


def test_free_text_is_sent_with_the_opt_in(plain, working, tmp_path):
    server = plain(pairs=1, engine={"name": "fake", "options": {"Log File": "notes.txt"}})
    with working(server, {"log": tmp_path / "log"}, consent=Consent(free_text=True)):
        wait_until(lambda: server.results)
    assert "setoption name Log File value notes.txt" in (tmp_path / "log").read_text()


def test_an_engine_that_cannot_start_scores_nothing_and_is_the_worker_s_trouble(plain, working):
    server = plain(pairs=1)
    assert not problem_of(server, working, {"fault": "crash", "fault_at": "setoption"})["blames_run"]
    assert not server.results


def test_a_binary_that_changes_on_disk_is_reported_as_the_new_one(plain, working, tmp_path):
    server = plain(pairs=1)
    with working(server) as worker:
        wait_until(lambda: server.results)
        fake_engine(tmp_path, name="Fake 2.0", log=tmp_path / "log").replace(tmp_path / "fake0")
        server.open.append(1)
        wait_until(lambda: 1 in server.results)
    old, new = (request.body["engine"] for request in server.seen("results"))
    assert (new["name"], new["sha256"] == old["sha256"]) == ("Fake 2.0", False)
    assert "go depth 1" in (tmp_path / "log").read_text()
    assert any("has changed on disk" in line for line in worker.said)


def test_a_run_s_own_worker_ends_on_a_changed_binary_without_leaving_the_run(plain, working, tmp_path):
    server = plain(pairs=1)
    with pytest.raises(ThetatuneError, match="has changed on disk"), working(server, run_id=1) as worker:
        wait_until(lambda: server.results)
        fake_engine(tmp_path).replace(tmp_path / "fake0")
        server.open.append(1)
        wait_until(lambda: not worker.running)
    assert server.seen("release")
    assert not server.problems()


def test_a_file_that_is_no_engine_is_found_out_before_the_server_is_asked(plain, working, tmp_path):
    (script := tmp_path / "script").write_text("#!/bin/sh\necho hello\n")
    script.chmod(0o755)
    server = plain()
    with pytest.raises(ThetatuneError, match="UCI"), working(server, engines={"x": EngineCommand(script)}) as worker:
        wait_until(lambda: not worker.running)
    assert not server.requests


def test_threads_and_hash_decide_how_many_games_are_played_at_once():
    capacity = Capacity(cores=8, memory_mb=1000, concurrency=None, binding=True)
    assert [capacity.slots(*need) for need in ((1, 1), (3, 1), (8, 1), (1, 170), (1, 500))] == [8, 2, 1, 2, 1]
    assert Capacity(8, 1000, concurrency=3, binding=True).slots(1, 1) == 3
    assert Capacity(2, 1000, concurrency=3, binding=False).slots(4, 1) == 3
    with pytest.raises(Unplayable):
        capacity.slots(9, 1)


def test_an_idle_worker_ends_its_engines_and_starts_them_again_for_new_work(plain, working, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_REST_SECONDS", 0)
    server = plain(pairs=1)
    with working(server, {"pids": tmp_path / "pids"}):
        wait_until(lambda: server.results)
        wait_until(lambda: not any(psutil.pid_exists(int(pid)) for pid in (tmp_path / "pids").read_text().split()))
        server.open.append(1)
        assert wait_until(lambda: server.results.get(1))["games"] == [0.5, 0.5]
