import pytest

from tests.system import wait_until


@pytest.mark.slow
def test_a_long_game_keeps_its_lease_alive_and_a_stop_gives_it_back(scripted_server, run_worker):
    server = scripted_server(seconds=0.5)
    with run_worker(server, {"delay": 60}):
        wait_until(lambda: len(server.seen("heartbeat")) >= 2)
    assert [request.path for request in server.seen("release")] == ["/api/v1/leases/1/release"]
    assert not server.results


@pytest.mark.slow
def test_a_lease_that_holds_nothing_more_is_not_played_on(scripted_server, run_worker):
    server = scripted_server(pairs=200, seconds=0.5)
    server.answers["leases"] = lambda request: request.body.update(pairs=200)
    server.answers["results"] = server.answers["heartbeat"] = lambda _: (200, {"held": 0})
    with run_worker(server, {"delay": 0.01}) as worker:
        wait_until(lambda: worker.status().activity.startswith("Idle"))
    assert worker.status().pairs < 100


@pytest.mark.slow
def test_results_wait_out_an_outage_and_no_more_is_leased_meanwhile(scripted_server, run_worker):
    server = scripted_server(pairs=3)
    server.answers["results"] = lambda _: (500, b"Internal Server Error")
    with run_worker(server) as worker:
        wait_until(lambda: len(server.seen("results")) >= 2)
        del server.answers["results"]
        wait_until(lambda: len(server.results) == 3)
    assert worker.status().pairs == 3


@pytest.mark.slow
def test_a_report_that_is_refused_is_dropped_and_the_work_goes_on(scripted_server, run_worker):
    server = scripted_server(pairs=3)
    server.answers["results"] = lambda request: "/1/" in request.path and (404, {"detail": "No such lease."})
    with run_worker(server) as worker:
        wait_until(lambda: set(server.results) == {1, 2})
    assert "Dropped 1 result(s) of run 1: No such lease." in worker.messages
