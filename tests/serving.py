"""Real servers for tests, and a client that can act as today's worker."""

import os
import signal
import subprocess
import tempfile
import zlib
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from urllib.parse import unquote

import httpx

from tests.system import THETATUNE, free_port, wait_until
from thetatune.protocol.features import offered_features
from thetatune.protocol.leases import IDLE_HEADER
from thetatune_server.serving import background
from thetatune_server.settings import Settings
from thetatune_server.storage.connections import open_engine
from thetatune_server.storage.migrate import migrate
from thetatune_worker.provisioning.downloads import this_platform

ADMIN_TOKEN = "the-admin-token-of-a-test"
PASSWORD = "a long enough password"
FEATURES = offered_features()
TODAYS_WORKER = {"features": FEATURES, "version": version("thetatune"), "instance": "1", "platform": this_platform()}
FIRST_RELEASE = {"features": [], "version": "0.1.0"}  # `api.lease(**FIRST_RELEASE)` asks as its worker does
PARAMS = [
    {"name": "Margin", "type": "int", "start": 100, "min": 0, "max": 400, "c_end": 20, "r_end": 0.002},
    {"name": "Scale", "type": "float", "start": 0.5, "min": 0, "max": 1, "c_end": 0.05, "r_end": 0.02},
]


def worker_offer(name="box", **changes):
    return {"name": name, "engines": ["engine"]} | TODAYS_WORKER | changes


def result_of(pair, games):
    """Its digest is that of engines that play the same games whenever the opening and the scores are the same."""
    digest = zlib.crc32(repr((pair.get("opening"), [float(score) for score in games])).encode())
    return {"id": pair["id"], "games": list(games), "digest": str(digest)}


class Api(httpx.Client):
    """Paths are below /api/v1. `ok` asserts success and returns the JSON."""

    def __init__(self, url, token=ADMIN_TOKEN):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=f"{url}/api/v1", headers=headers, timeout=120, verify=False, trust_env=False)
        self.url = url
        self.token = token

    def ok(self, method, path, body=None, **query):
        reply = self.request(method, path, json=body, params=query)
        assert reply.is_success, f"{method} {path}: {reply.status_code} {reply.text}"
        return reply.json() if reply.content else None

    @staticmethod
    def launch_body(**changes):
        body = {"name": "test", "engine": {"name": "engine"}, "params": PARAMS, "pairs": 20, "limit": {"depth": 1}}
        return body | {"seed": 1} | changes

    def launch(self, **changes):
        return self.ok("POST", "/runs", self.launch_body(**changes))

    def launch_test(self, **changes):
        body = {"name": "patch", "engine": {"name": "engine"}, "base": {"name": "engine", "options": {"Hash": 2}}}
        return self.ok("POST", "/tests", body | {"limit": {"tc": "10+0.1"}, "pairs": 40, "seed": 1} | changes)

    def upload_book(self, fens):
        """Its SHA-256."""
        return self.post("/books", content="\n".join(fens)).raise_for_status().json()["sha256"]

    def run(self, run):
        return self.ok("GET", f"/runs/{run['id']}")

    def act(self, run, action, body=None, **query):
        return self.ok("POST", f"/runs/{run['id']}/{action}", body, **query)

    def show(self, run, route, **query):
        return self.ok("GET", f"/runs/{run['id']}/{route}", **query)

    def theta(self, run):
        return [parameter["value"] for parameter in self.run(run)["params"]]

    def lease(self, pairs=1, worker="box", **offer):
        """The lease, or None when there is no work."""
        return self.ok("POST", "/leases", {"worker": worker_offer(worker, **offer), "pairs": pairs})

    def idle_reason(self, **offer):
        """Why there is no work for this worker."""
        reply = self.post("/leases", json={"worker": worker_offer(**offer)})
        assert reply.status_code == 204, reply.text
        return unquote(reply.headers[IDLE_HEADER])

    def report(self, lease, games=(1, 0.5), pairs=None, **fields):
        """`games` is two scores for every pair, or a function that gives them for a pair."""
        results = [
            result_of(pair, games(pair) if callable(games) else games)
            for pair in (lease["pairs"] if pairs is None else pairs)
        ]
        return self.ok("POST", f"/leases/{lease['id']}/results", {"results": results, **fields})

    def play_out(self, games=(1, 0.5), pairs=50, worker="box", **offer):
        """Lease and report until there is no work. Gives the leases."""
        leases = []
        while lease := self.lease(pairs, worker, **offer):
            self.report(lease, games)
            leases.append(lease)
        return leases

    def account(self, name, role="volunteer", scope="full", **fields):
        """A client with a token of a new account."""
        self.ok("POST", "/accounts", {"name": name, "password": PASSWORD, "role": role, **fields})
        return Api(self.url, self.ok("POST", "/tokens", {"name": "test", "account": name, "scope": scope})["token"])

    def assert_replays(self, run):
        """Each k counts once, and the ledger gives the θ that is shown."""
        shown, replay = self.run(run), self.show(run, "replay")
        assert replay["results"] == replay["distinct_pairs"] == shown["pairs_done"]
        for rebuilt, parameter in zip(replay["values"], shown["params"], strict=True):
            assert abs(rebuilt - parameter["value"]) <= 1e-9 * (parameter["max"] - parameter["min"])


@cache
def _migrated_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        migrate(engine := open_engine(f"sqlite:///{folder}/new.db"))
        engine.dispose()
        return Path(folder, "new.db").read_bytes()


@contextmanager
def quick_server(database_url, **settings):
    """A server in a thread, for tests that needn't kill it. Gives an Api with the admin token."""
    if database_url.startswith("sqlite") and not (path := Path(database_url.removeprefix("sqlite:///"))).exists():
        path.write_bytes(_migrated_sqlite())  # quicker than migrating each
    with background(Settings(database_url, ADMIN_TOKEN, **settings)) as url, Api(url) as api:
        yield api


class Server:
    """`thetatune serve` in a process of its own: `with Server(folder, "--private") as server`.

    After `kill` or `stop`, `start` serves the same data on the same port. `command` runs another version.
    """

    token = ADMIN_TOKEN

    def __init__(self, folder, *flags, command=THETATUNE, **popen):
        self.folder = folder
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(self.url)
        self.log = folder / f"server-{self.port}.log"
        self.process = None
        self._flags = [str(flag) for flag in flags]
        self._command = command
        self._popen = popen

    def start(self, wait=True):
        self.folder.mkdir(parents=True, exist_ok=True)
        command = [*self._command, "serve", "--data", str(self.folder), "--port", str(self.port), *self._flags]
        with self.log.open("ab") as log:
            env = os.environ | {"THETATUNE_ADMIN_TOKEN": self.token}
            self.process = subprocess.Popen(command, env=env, stdout=log, stderr=log, **self._popen)
        if wait:
            self.wait()
        return self

    def wait(self):
        wait_until(self._answers, 120)

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.api.get(f"{self.url}/healthz").status_code == 200
        except httpx.TransportError:
            return False

    def kill(self):
        self.stop(signal.SIGKILL)

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(60)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()
        self.api.close()
