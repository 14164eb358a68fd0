"""A fleet against two servers and PostgreSQL, while each of them dies in turn and the network misbehaves."""

import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import numpy as np
from sqlalchemy import select

from tests.fake_engine import fake_engine
from tests.flaky_proxy import MISHAPS, FlakyProxy
from tests.serving import ADMIN_TOKEN, Api, Server, worker_offer
from tests.system import THETATUNE, wait_until
from thetatune_server.runs.ledger import RESULT
from thetatune_server.storage.connections import open_engine, reading
from thetatune_server.storage.schema import ledger

SIMULATED_WORKERS = 20
PAIRS_PER_FAILURE = 150


def simulate_worker(url, number, done):
    """Retry each report until it is acknowledged. Sometimes abandon a lease, or report after it has expired."""
    rng = random.Random(number)
    with Api(url) as api:

        def post(path, body):
            while not done.is_set():
                with suppress(httpx.TransportError):
                    if (reply := api.post(path, json=body)).status_code != 503:
                        return reply.raise_for_status()
                time.sleep(rng.uniform(0.2, 0.6))
            return None

        while not done.wait(rng.uniform(0.2, 0.8)):
            ask = {"worker": worker_offer(f"simulated{number}"), "pairs": rng.randint(1, 6)}
            reply = post("/leases", ask)
            if reply and reply.status_code == 201 and (luck := rng.random()) > 0.05:
                done.wait(2.5 if luck > 0.95 else 0)
                lease = reply.json()
                results = [{"id": pair["id"], "games": rng.choices([0, 0.5, 1], k=2)} for pair in lease["pairs"]]
                post(f"/leases/{lease['id']}/results", {"results": results})


def test_nothing_is_lost_or_counted_twice_under_faults(tmp_path, postgresql):
    with ExitStack() as stack:
        url = postgresql.new_database()
        flags = ("--database", url, "--lease-seconds", 2, "--max-request-rate", 200)
        servers = [stack.enter_context(Server(tmp_path, *flags)) for _ in range(2)]
        proxy = stack.enter_context(FlakyProxy([server.url for server in servers], seed=1))
        api, workers = servers[0].api, []
        run = api.launch(pairs=PAIRS_PER_FAILURE, params="Alpha, int, 50, 0, 100, 5, 0.02")
        engine = fake_engine(tmp_path, delay=0.005)  # it mostly sleeps, and leaves the cores to the servers

        def start_worker():
            flags = ["--server", proxy.url, "--token", ADMIN_TOKEN, "--engine", f"engine={engine}"]
            flags += ["--name", f"real{len(workers)}", "--concurrency", "1", "--no-save", "--wait"]
            workers.append(subprocess.Popen([*THETATUNE, "worker", *flags], stderr=subprocess.DEVNULL))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)

        def kill_worker():
            assert workers[-2].poll() is None, "no fault of the server or the network may end a worker"
            workers[-2].kill()
            start_worker()

        def kill_servers(*chosen):
            for server in chosen:
                server.kill()
            for server in chosen:
                server.start()

        def crash_postgresql():
            postgresql.crash()
            time.sleep(0.5)
            postgresql.start()

        def summary(field):
            return api.show(run, "summary")[field]

        start_worker()
        start_worker()
        wait_until(lambda: sum(worker["pairs"] > 0 for worker in api.show(run, "workers")) == 2, 120)
        done, threads = threading.Event(), stack.enter_context(ThreadPoolExecutor(SIMULATED_WORKERS))
        stack.callback(done.set)
        simulated = [threads.submit(simulate_worker, proxy.url, n, done) for n in range(SIMULATED_WORKERS)]
        failures = [lambda: kill_servers(servers[1]), kill_worker, crash_postgresql, lambda: kill_servers(*servers)]
        for inject_failure in failures:
            api.act(run, "extend", {"pairs": PAIRS_PER_FAILURE})
            goal = min(summary("pairs_done") + 40, summary("pairs"))
            wait_until(lambda goal=goal: summary("pairs_done") >= goal, 120)
            inject_failure()
        wait_until(lambda: summary("status") == "finished", 200)
        done.set()
        for future in simulated:
            future.result()

        api.assert_replays(run)
        stored = stored_results(url)
        assert sorted(k for _, k, _ in stored) == list(range(PAIRS_PER_FAILURE * (1 + len(failures))))
        assert set(proxy.mishaps) == set(MISHAPS)
        assert sum(counted for _, _, counted in proxy.acknowledged) <= len(stored)
        for lease_id, results, counted in proxy.acknowledged:
            sent = {(lease_id, proxy.ks[result["id"]], tuple(result["games"])) for result in results}
            assert len(sent & set(stored)) >= counted


def stored_results(url):
    engine = open_engine(url)
    with reading(engine) as db:
        entries = db.execute(select(ledger.c.lease_id, ledger.c.results)).all()
    engine.dispose()
    return [
        (lease_id, int(result["k"]), tuple((result["scores"] / 2).tolist()))
        for lease_id, results in entries
        for result in np.frombuffer(results, RESULT)
    ]
