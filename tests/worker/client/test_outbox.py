import hashlib

import pytest

from tests.system import wait_until


@pytest.mark.slow
def test_unsent_results_reach_only_their_own_server_after_a_restart(scripted_server, run_worker):
    server, other_server = scripted_server(pairs=1), scripted_server(pairs=0)
    server.answers["results"] = lambda _: (503, {"detail": "The disk is full."})
    with run_worker(server) as worker:
        wait_until(lambda: server.seen("results"))
    assert worker.status().unsent == 1
    del server.answers["results"]
    for where, token in ((other_server, "secret"), (server, "another")):
        with run_worker(where, engines={}, token=token) as worker:
            wait_until(lambda: worker.status().activity.startswith("Idle"))
    assert not other_server.results
    assert not server.results
    for _ in range(2):
        server.requests.clear()
        with run_worker(server, engines={}):
            wait_until(lambda: server.seen("leases"))
        assert set(server.results) == {0}
    assert not server.seen("results")  # the second time, the outbox was empty


@pytest.mark.slow
def test_two_workers_on_a_machine_get_two_names_and_leave_each_other_s_leases_alone(scripted_server, run_worker):
    server = scripted_server(pairs=1)
    with run_worker(server, {"delay": 60}) as first:
        wait_until(lambda: first.status().activity.startswith("Playing"))
        with run_worker(server, engines={}) as second:
            wait_until(lambda: second.status().activity.startswith("Idle"))
        assert not server.seen("release")
    assert second.status().name == f"{first.status().name}-2"


@pytest.mark.slow
def test_a_folder_that_cannot_be_written_costs_only_the_outbox(scripted_server, run_worker, tmp_path):
    (tmp_path / "file").touch()
    with run_worker(server := scripted_server(pairs=1), folder=tmp_path / "file" / "outbox") as worker:
        wait_until(lambda: server.results)
    assert sum("kept in memory only" in line for line in worker.messages) == 1


def test_a_journal_in_the_first_release_s_format_is_reported(scripted_server, run_worker, tmp_path):
    server = scripted_server(pairs=0)
    address, token = (hashlib.sha256(text.encode()).hexdigest()[:16] for text in (server.url, "secret"))
    (folder := tmp_path / "outbox" / address / "box-2").mkdir(parents=True)
    (folder / f"{token}-{'0' * 32}.jsonl").write_text(
        '{"id":7,"run_id":1}\n{"results":[{"id":3,"games":[1.0,0.5],"faults":[]}],"engine":null}\n{"resul'
    )
    with run_worker(server, engines={}, folder=tmp_path / "outbox"):
        assert wait_until(lambda: server.results)[3]["games"] == [1, 0.5]
    assert server.seen("results")[0].path == "/api/v1/leases/7/results"
