"""A real worker keeps to the pace of a real server."""

import time
from itertools import pairwise

import pytest

from tests.serving import quick_server
from tests.system import free_port, wait_until
from thetatune_server.serving import background
from thetatune_server.settings import Settings
from thetatune_worker.client.connection import Connection
from thetatune_worker.run_loop.lease_size import LeaseSizer

ALPHA = {"name": "Alpha", "type": "int", "start": 50, "min": 0, "max": 100}
LAUNCH = {"engine": {"name": "fake"}, "params": [ALPHA], "pairs": 100_000, "algorithm": "adaptive"}
SHORT_GAMES = ["4k3/4p3/8/8/8/8/4P3/4K3 w - - 94 60"]
PACE = 0.5


@pytest.fixture
def posts(monkeypatch):
    """The time and path of each POST that a worker sends."""
    sent, post = [], Connection.post

    def noted(self, path, *arguments, **options):
        sent.append((time.monotonic(), path))
        return post(self, path, *arguments, **options)

    monkeypatch.setattr(Connection, "post", noted)
    return sent


@pytest.fixture
def api(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db", max_request_rate=1 / PACE) as api:
        yield api


def launch(api):
    return api.launch(**LAUNCH, book=api.upload_book(SHORT_GAMES))


def gaps(posts):
    return [later - earlier for (earlier, _), (later, _) in pairwise(posts)]


@pytest.mark.slow
def test_a_worker_sends_one_request_a_pace_and_stops_playing_within_one(api, run_worker, posts):
    run = launch(api)
    with run_worker(api, {"delay": 0.005}, token=api.token) as worker:
        wait_until(lambda: len(posts) >= 7 and api.run(run)["pairs_done"] > 2 * len(posts))
        api.act(run, "stop")
        stopped = len(posts)
        wait_until(lambda: len(posts) > stopped + 1)
        played = worker.status().pairs
        wait_until(lambda: worker.status().activity.startswith("Idle") and len(posts) > stopped + 2)
        assert worker.status().pairs <= played + 1
        assert min(gaps(posts)) >= PACE
    assert [path for _, path in posts] == ["leases"] + ["sync"] * (len(posts) - 1)
    api.assert_replays(run)


@pytest.mark.slow
def test_a_worker_that_is_stopped_reports_and_releases_without_waiting_for_its_turn(tmp_path, run_worker):
    with quick_server(f"sqlite:///{tmp_path}/runs.db", max_request_rate=0.001) as api:
        run = api.launch(**LAUNCH, book=api.upload_book(SHORT_GAMES), limit={"movetime": 1000})
        with run_worker(api, token=api.token) as worker:
            wait_until(lambda: worker.status().unsent >= 2)
            assert api.run(run)["pairs_done"] == 0
        assert (api.run(run)["pairs_done"], api.run(run)["pairs_out"]) == (worker.status().pairs, 0)
    assert any("only every 1,000 s" in line for line in worker.messages)


@pytest.mark.slow
def test_a_worker_keeps_its_pace_through_a_restart_of_the_server(tmp_path, run_worker, posts):
    settings, port = Settings(f"sqlite:///{tmp_path}/runs.db", "secret", max_request_rate=1 / PACE), free_port()
    with run_worker(type("Server", (), {"url": f"http://127.0.0.1:{port}"}), engines={}, wait=True) as worker:
        with background(settings, port=port):
            wait_until(lambda: worker.status().activity.startswith("Idle"))
            posts.clear()
        wait_until(lambda: len(posts) >= 3)
        with background(settings, port=port):
            wait_until(lambda: "The server is back." in worker.messages)
        assert min(gaps(posts)) >= PACE


@pytest.mark.slow
def test_a_worker_falls_back_to_the_separate_routes_if_sync_is_gone(scripted_server, run_worker):
    server = scripted_server(pairs=3)
    server.answers["leases"] = lambda request: len(server.requests) == 1 and (204, b"", {"Thetatune-Pace": "0.01"})
    server.answers["sync"] = lambda _: (404, {"detail": "Not Found"})
    with run_worker(server):
        wait_until(lambda: len(server.results) == 3)
    assert len(server.seen("sync")) == 1


@pytest.mark.slow
def test_a_report_that_sync_does_not_take_goes_to_its_own_route(scripted_server, run_worker):
    server, paced = scripted_server(pairs=1), {"Thetatune-Pace": "0.01"}
    server.answers["leases"] = lambda request: (*server._grant(1), paced)
    server.answers["sync"] = lambda request: (
        200,
        {"receipts": [None] * len(request.body["reports"]), "pace_seconds": 0.01},
        paced,
    )
    with run_worker(server):
        assert wait_until(lambda: server.results)[0]["games"] == [0.5, 0.5]
    assert server.seen("sync")[0].body["reports"][0]["results"] == [server.results[0]]


def test_leases_last_for_a_pace_and_a_short_pace_changes_nothing():
    assert LeaseSizer(1, pair_seconds=120, lease_seconds=0.02, pace_seconds=1).pairs_to_lease(queued=0) == 1
    paced = LeaseSizer(1, pair_seconds=120, lease_seconds=0.02, pace_seconds=2000)
    assert paced.pairs_to_lease(queued=3) == 18
    assert paced.pairs_to_lease(queued=300, queued_as_own=3) == 18  # another run's quick pairs
