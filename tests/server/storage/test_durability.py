"""Real server processes that are killed, run out of disk, or start together."""

import json
import signal
import threading
from contextlib import ExitStack, suppress

import httpx
import psutil
import psycopg
import pytest

from tests.serving import Server
from tests.system import free_port, thetatune, wait_until

pytestmark = pytest.mark.slow


def test_a_server_killed_in_mid_run_loses_no_acknowledged_result(tmp_path, new_database):
    acknowledged, killed = [], threading.Event()

    def work(api):
        with suppress(httpx.TransportError):
            while not killed.is_set():
                if lease := api.lease(pairs=3):
                    acknowledged.append(api.report(lease, lambda pair: [pair["k"] % 3 / 2, 0.5])["counted"])

    with Server(tmp_path, "--database", new_database(), "--lease-seconds", 1) as server:
        api = server.api
        run, unreported = api.launch(pairs=1500), api.lease(pairs=2)
        workers = [threading.Thread(target=work, args=(api,)) for _ in range(3)]
        for worker in workers:
            worker.start()
        wait_until(lambda: len(acknowledged) > 20)
        server.kill()
        killed.set()
        for worker in workers:
            worker.join()
        server.start()
        assert sum(acknowledged) <= api.run(run)["pairs_done"] <= sum(acknowledged) + 3 * len(workers)
        api.report(unreported)
        wait_until(lambda: api.play_out() is not None and api.run(run)["status"] == "finished")
        assert api.run(run)["pairs_done"] == 1500
        api.assert_replays(run)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux, to limit the files of a running process")
def test_sqlite_refuses_a_write_that_the_disk_refuses_and_damages_nothing(tmp_path):
    with Server(tmp_path) as server:
        api, process = server.api, psutil.Process(server.process.pid)
        run, lease = api.launch(), api.lease(pairs=5)
        room = (tmp_path / "thetatune.db-wal").stat().st_size + 5000  # the next commit stops part of the way
        process.rlimit(psutil.RLIMIT_FSIZE, (room, psutil.RLIM_INFINITY))
        assert_refused_while_full(api, run, lease)
        process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
        assert api.report(lease)["counted"] == 5
        api.assert_replays(run)


def test_postgresql_refuses_a_write_that_the_disk_refuses_and_damages_nothing(tmp_path, postgresql):
    url = postgresql.new_database()
    with Server(tmp_path, "--database", url) as server, psycopg.connect(url, autocommit=True) as db:
        run, lease = server.api.launch(), server.api.lease(pairs=5)
        db.execute(
            "CREATE FUNCTION no_room() RETURNS trigger AS $$ BEGIN "
            "RAISE disk_full USING MESSAGE = 'No space left on device'; END $$ LANGUAGE plpgsql; "
            "CREATE TRIGGER no_room BEFORE UPDATE ON runs FOR EACH ROW EXECUTE FUNCTION no_room()"
        )
        assert_refused_while_full(server.api, run, lease)
        db.execute("DROP TRIGGER no_room ON runs")
        assert server.api.report(lease)["counted"] == 5
        server.api.assert_replays(run)


def assert_refused_while_full(api, run, lease):
    results = [{"id": pair["id"], "games": [1, 1]} for pair in lease["pairs"]]
    reply = api.post(f"/leases/{lease['id']}/results", json={"results": results})
    assert (reply.status_code, "disk" in reply.json()["detail"], "Retry-After" in reply.headers) == (503, True, True)
    assert (api.run(run)["pairs_done"], api.theta(run)) == (0, [100, 0.5])


def test_servers_that_start_together_migrate_once(tmp_path, new_database):
    url = new_database()
    with ExitStack() as stack:
        servers = [Server(tmp_path, "--database", url) for _ in range(3)]
        for server in servers:
            stack.push(server.start(wait=False))
        for server in servers:
            server.wait()
        run = servers[0].api.launch()
        servers[2].api.report(servers[1].api.lease())
        assert servers[0].api.run(run)["pairs_done"] == 1
        assert len(servers[0].api.ok("GET", "/accounts")) == 1


def test_metrics_add_up_over_processes_which_end_with_their_parent(tmp_path, postgresql):
    flags = ("--database", postgresql.new_database(), "--processes", 2, "--json-logs", "--access-log")
    with Server(tmp_path, *flags) as server:
        server.api.launch(pairs=50)
        ask, fresh = {"worker": {"name": "box", "engines": ["engine"]}}, {"Connection": "close"}
        answering, leases = set(), 0
        while len(answering) < 2 or leases < 10:
            leases += server.api.post("/leases", json=ask, headers=fresh).is_success
            lines = [line for line in server.log.read_text().splitlines() if "POST /api/v1/leases" in line]
            answering = {json.loads(line)["process"] for line in lines}

        def counted():
            lines = server.api.get(f"{server.url}/metrics", headers=fresh).text.splitlines()
            assert "thetatune_pairs_left 50.0" in lines
            requests = [line for line in lines if line.startswith("thetatune_requests_total") and "/leases" in line]
            return sum(float(line.split()[-1]) for line in requests)

        wait_until(lambda: counted() == leases)
        assert server.token not in server.log.read_text()
        children = psutil.Process(server.process.pid).children()
        server.stop(signal.SIGKILL)
        wait_until(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children))


def test_readiness_follows_the_database_and_the_server_survives_its_restart(tmp_path, postgresql):
    with Server(tmp_path, "--database", postgresql.new_database()) as server:
        run = server.api.launch()

        def probes():
            return [server.api.get(f"{server.url}/{path}").status_code for path in ("healthz", "readyz")]

        postgresql.crash()
        try:
            assert probes() == [200, 503]
        finally:
            postgresql.start()
        assert probes() == [200, 200]
        assert server.api.lease()["run_id"] == run["id"]


def test_serve_says_in_one_line_why_it_cannot_start(tmp_path):
    (tmp_path / "thetatune.db").write_text("not a database, but long enough to be taken for the start of one" * 9)
    with Server(tmp_path / "taken") as server:
        for flags, cause in [
            (["--port", server.port], f"port {server.port}"),
            (["--port", 0], "not a database"),
            (["--port", 0, "--database", f"postgresql://user:secret@127.0.0.1:{free_port()}/x"], "Can't open"),
            (["--port", 0, "--database", "mysql://user:secret@127.0.0.1/x"], "postgresql://"),
        ]:
            done = thetatune("serve", "--data", tmp_path, *flags)
            assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
            assert cause in done.stderr
            assert "secret" not in done.stderr
