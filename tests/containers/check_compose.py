"""Plays through docker-compose.yml. `tests/containers/run` builds the images, and runs this in a network namespace."""

import json
import os
import re
import secrets
import shutil
import subprocess
import threading
import time

import pytest
import yaml

from tests.repositories import Repository
from tests.serving import Api
from tests.system import ROOT, wait_until

pytestmark = pytest.mark.timeout(900)

URL = "http://127.0.0.1:8000"
REPOSITORY = "/engines/tiny"
IMAGES_USER = 10001
# The build needs each of the image's tools.
MAKEFILE = """\
$(EXE): tiny.c
\tcurl --version && ssh -V
\techo 'int main() {}' | g++ -x c++ - -o nothing
\tgcc -O1 tiny.c -o unnamed
\tcargo run --offline -- unnamed $(EXE)
"""
CARGO = '[package]\nname = "rename"\nedition = "2024"\n[[bin]]\nname = "rename"\npath = "rename.rs"\n'
RENAME = "fn main() { let words: Vec<_> = std::env::args().collect(); std::fs::rename(&words[1], &words[2]).unwrap() }"


def podman(*arguments):
    return subprocess.run(["podman", *arguments], capture_output=True, text=True)


class Compose:
    """A project in a folder of its own, with the changes that the manual describes for an engine in a repository."""

    def __init__(self, folder):
        self.folder, self.admin_token = folder, secrets.token_hex(24)
        self.socket = folder / "podman.sock"
        shutil.copy(ROOT / "docker-compose.yml", folder)
        services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
        changes = {
            name: {"command": [*services[name]["command"], f"--allow-repository={REPOSITORY}"]}
            for name in ("server", "worker")
        }
        changes["server"]["volumes"] = ["./engines:/engines:ro"]
        (folder / "docker-compose.override.yml").write_text(json.dumps({"services": changes}))
        (folder / ".env").write_text(
            f"POSTGRES_PASSWORD={secrets.token_hex(24)}\nTHETATUNE_ADMIN_TOKEN={self.admin_token}\n"
        )

    def __call__(self, *arguments, **variables):
        env = os.environ | {"DOCKER_HOST": f"unix://{self.socket}", "COMPOSE_HTTP_TIMEOUT": "300"} | variables
        command = ["docker-compose", "--project-name", "check", *arguments]
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr + self.logs()
        return done.stdout

    def logs(self, *names):
        logs = (podman("logs", name) for name in names or podman("ps", "--all", "--quiet").stdout.split())
        return "\n".join(log.stdout + log.stderr for log in logs)

    def workers_token(self):
        return podman("exec", "check_worker_1", "cat", "/var/lib/thetatune-token/token").stdout.strip()

    def renew_token(self, **variables):
        self("up", "--detach", "--no-build", "--no-deps", "token", **variables)
        assert podman("wait", "check_token_1").stdout.strip() == "0", self.logs("check_token_1")
        return self.workers_token()


def add_engine(folder):
    repository = Repository(folder)
    shutil.copy(ROOT / "tests" / "worker" / "c_engine" / "tiny.c", folder)
    for name, text in {"Makefile": MAKEFILE, "Cargo.toml": CARGO, "rename.rs": RENAME}.items():
        (folder / name).write_text(text)
    repository.commit("Add the engine")
    repository.git("checkout", "-b", "patch")
    (folder / "tiny.c").write_text((folder / "tiny.c").read_text().replace("knight_value = 300", "knight_value = 200"))
    repository.commit("Value knights less")
    for path in (folder, *folder.rglob("*")):  # git refuses another user's repository
        os.chown(path, IMAGES_USER, IMAGES_USER)


def run_health_checks(stop):
    """Podman leaves their timing to systemd, which may not be running."""
    while not stop.wait(3):
        for state in ("starting", "unhealthy"):
            for container in podman("ps", "--quiet", "--filter", f"health={state}").stdout.split():
                podman("healthcheck", "run", container)


def remove_containers():
    """Also those that an interrupted run has left. The storage is this test's own."""
    podman("rm", "--all", "--force", "--time", "0")
    podman("volume", "prune", "--force")
    podman("network", "prune", "--force")


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    assert "CONTAINERS_STORAGE_CONF" in os.environ, "Run this with `make test-containers`."
    project, stop = Compose(tmp_path_factory.mktemp("compose")), threading.Event()
    add_engine(project.folder / REPOSITORY.lstrip("/"))
    remove_containers()
    service = subprocess.Popen(["podman", "system", "service", "--time", "0", f"unix://{project.socket}"])
    (checks := threading.Thread(target=run_health_checks, args=[stop])).start()
    try:
        wait_until(project.socket.exists)
        project("up", "--detach", "--no-build", "--scale", "worker=2")
        yield project
    finally:
        stop.set()
        checks.join()
        print(project.logs())
        remove_containers()
        service.terminate()
        service.wait()


@pytest.fixture(scope="module")
def api(compose):
    with Api(URL, compose.admin_token) as client:
        yield client


def test_workers_build_two_branches_and_play_their_test(compose, api):
    engine, base = ({"name": "tiny", "git": {"url": REPOSITORY, "commit": branch}} for branch in ("patch", "main"))
    run = api.launch_test(engine=engine, base=base, limit={"depth": 2}, pairs=20)

    def has_ended():
        time.sleep(2)
        shown = api.run(run)
        assert not [advice["text"] for advice in shown["advice"] if advice["kind"] == "worker_left"]
        return shown["status"] == "finished"

    wait_until(has_ended, 600)
    assert api.run(run)["pairs_done"] == 20
    assert [worker["cores"] for worker in api.ok("GET", "/workers")] == [1, 1]


def test_the_servers_image_offers_its_wheel(api):
    name = re.search(r'href="(.+?)"', api.get(f"{URL}/download/").text)[1]
    assert b"thetatune_worker/worker.py" in api.get(f"{URL}/download/{name}").content


def test_the_worker_says_what_its_sandbox_does(compose):
    said = wait_until(lambda: re.search("Sandbox: .*", compose.logs("check_worker_1")))[0]
    print(said)
    done = podman("exec", "check_worker_1", "python", "-c", (ROOT / "tests/containers/try_sandbox.py").read_text())
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    engine, build = (set(json.loads(done.stdout)[kind]) for kind in ("engine", "build"))
    if said.startswith("Sandbox: none"):
        assert "read the token" in engine & build
    else:
        assert (engine, build - {"change modes"}) == (set(), {"connect"})
        assert ("change the modes" in said) == ("change modes" in build)


def test_workers_have_a_token_that_only_plays(compose, api):
    token = compose.workers_token()
    with Api(URL, token) as worker:
        assert (worker.lease(), worker.get("/me").status_code) == (None, 403)
    assert compose.admin_token not in podman("inspect", "check_worker_1").stdout
    assert compose.renew_token() == token

    own = api.ok("POST", "/tokens", {"name": "own", "scope": "worker"})
    assert compose.renew_token(THETATUNE_WORKER_TOKEN=own["token"]) == own["token"]
    api.ok("DELETE", f"/tokens/{own['id']}")
    with Api(URL, compose.renew_token()) as worker:
        assert worker.lease() is None and worker.token not in (token, own["token"])
