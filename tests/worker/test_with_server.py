import signal
import sys
from pathlib import Path

import pytest

from tests.fake_engine import fake_engine
from tests.serving import PASSWORD, Api, Server, quick_server
from tests.system import ROOT, require, wait_until
from tests.worker.conftest import TINY_BENCH
from thetatune.errors import ThetatuneError
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.settings import Consent

pytestmark = pytest.mark.slow

PAWN = {"name": "Pawn", "type": "int", "start": 100, "min": 0, "max": 400}
MATERIAL = {"name": "Material", "type": "int", "start": 50, "min": 0, "max": 400}


@pytest.fixture
def api(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        yield api


@pytest.fixture
def toga():
    return {"toga2": EngineCommand.parse(require("toga2"))}


def launch_toga(api, **changes):
    return api.launch(**{"engine": {"name": "toga2", "options": {"Hash": 4}}, "params": [MATERIAL]} | changes)


def ended(api, run):
    return wait_until(lambda: (shown := api.run(run))["status"] in ("finished", "failed") and shown, 200)


def events(api, run):
    return str(api.show(run, "events"))


def test_an_invited_volunteer_builds_from_git_passes_the_bench_and_plays_a_run(api, repository, spawn_worker):
    invitation = api.ok("POST", "/invitations", {})
    with Api(api.url, token=None) as guest:
        token = guest.ok("POST", "/invitations/accept", {"code": invitation["code"], "name": "v", "password": PASSWORD})
    network = api.post("/files", content=b"net 7").json()["sha256"]
    engine = {"name": "tiny", "git": repository.source(network=network), "bench": TINY_BENCH, "reference_nps": 2e6}
    repository.commit("all:\n\t@echo tiny.c:1: error: no such luck; false\n")
    broken = api.launch(engine={"name": "tiny", "git": repository.source()}, params=[PAWN], priority=1)
    run = api.launch(engine=engine, params=[PAWN], pairs=12, limit={"tc": "30+1"}, verify=4)

    worker = spawn_worker("--server", api.url, "--token", token["token"], "--allow-repository", repository.url)
    shown = ended(api, run)
    worker.terminate()

    assert worker.wait(60) == 0
    assert (shown["status"], shown["pairs_done"], shown["faults"]) == ("finished", 12, 0)
    assert shown["verification"]["pairs"] == 4
    assert [engine["name"] for engine in shown["engines"]] == ["Tiny with net 7"]
    assert "30+1 × 2.00" in worker.log.read_text()
    api.assert_replays(run)
    assert api.run(broken)["status"] == "active"
    assert "no such luck" in events(api, broken)


def test_a_volunteer_plays_an_uploaded_binary_on_a_private_server(run_worker, tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db", private=True) as api:
        binary = api.post("/files", content=fake_engine(tmp_path / "upload").read_bytes()).json()["sha256"]
        engine = {"name": "uploaded", "binaries": {this_platform(): binary}}
        run = api.launch(engine=engine, params=[PAWN | {"name": "Alpha", "max": 100}], pairs=1)
        script_needs = (tmp_path / "upload", ROOT / "tests", Path(sys.prefix), Path(sys.base_prefix))
        settings = {"consent": Consent(downloads=True), "allowed_paths": script_needs}
        with run_worker(api, token=api.account("v", scope="worker").token, **settings):
            assert ended(api, run)["engines"][0]["sha256"] == binary


def test_bounds_wider_than_the_engine_s_fail_the_run_of_a_dedicated_worker(api, run_worker, toga):
    run = launch_toga(api, params=[MATERIAL | {"max": 500}])
    with (
        pytest.raises(ThetatuneError, match='"Material" goes up to 500') as raised,
        run_worker(api, token=api.token, engines=toga, run_id=run["id"]) as worker,
    ):
        wait_until(lambda: not worker.running)
    assert api.run(run)["status"] == "failed"
    assert str(raised.value) in api.run(run)["error"]


def test_a_volunteer_only_leaves_a_run_that_does_not_fit_and_plays_the_next(api, run_worker, toga):
    misfit = launch_toga(api, params=[MATERIAL | {"name": "Materiel"}], priority=1)
    with run_worker(api, token=api.account("v", scope="worker").token, engines=toga) as worker:
        wait_until(lambda: "Materiel" in events(api, misfit))
        assert ended(api, launch_toga(api, pairs=2))["status"] == "finished"
    assert api.run(misfit)["status"] == "active"
    assert sum(line.startswith("Leaving") for line in worker.messages) == 1


def test_runs_share_a_worker_even_with_one_pair_out_at_a_time(api, run_worker, toga):
    runs = [launch_toga(api, pairs=8, max_pairs_out=1), launch_toga(api, pairs=8, verify=3)]
    with run_worker(api, token=api.token, engines=toga, concurrency=2) as worker:
        assert [ended(api, run)["pairs_done"] for run in runs] == [8, 8]
    assert worker.status().pairs >= 19


def test_a_run_survives_a_killed_server_and_a_pre_empted_worker(spawn_worker, tmp_path):
    with Server(tmp_path / "server") as server:
        api = server.api
        run = launch_toga(api, pairs=100_000)
        worker = spawn_worker("--server", server.url, "--token", server.token, "--engine", f"toga2={require('toga2')}")
        wait_until(lambda: api.run(run)["pairs_done"] >= 3)
        server.kill()
        wait_until(lambda: "Waiting for the server" in worker.log.read_text())
        before = server.start().api.run(run)["pairs_done"]
        wait_until(lambda: api.run(run)["pairs_done"] > before and "is back" in worker.log.read_text(), 120)
        worker.send_signal(signal.SIGTERM)
        assert worker.wait(60) == 0
        assert f": {api.run(run)['pairs_done']:,} pairs in" in worker.log.read_text().splitlines()[-1]
        api.assert_replays(run)


def test_a_worker_that_left_a_run_plays_it_after_a_restart_with_the_opt_in(api, run_worker):
    engine = {"name": "fake", "options": {"Log File": "notes.txt"}}
    run = api.launch(engine=engine, params=[PAWN | {"name": "Alpha", "max": 100}], pairs=1)
    with run_worker(api, token=api.token):
        wait_until(lambda: "--allow-free-text" in events(api, run))
    with run_worker(api, token=api.token, consent=Consent(free_text=True)):
        assert ended(api, run)["status"] == "finished"
