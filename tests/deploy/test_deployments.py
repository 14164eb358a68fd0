"""The container, cluster and scheduler files: valid, and true to the commands that they start."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml

from tests.deploy.manual import block
from tests.serving import Api, quick_server
from tests.system import ROOT, free_port, require, wait_until
from thetatune_cli.main import build_app
from thetatune_server.serving import background
from thetatune_server.settings import Settings, sqlite_url

COMPOSE = ROOT / "docker-compose.yml"
KUBERNETES = ROOT / "deploy" / "kubernetes"
SBATCH = ROOT / "deploy" / "slurm" / "workers.sbatch"
UNIT = ROOT / "deploy" / "systemd" / "thetatune-worker.service"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
MANIFESTS = [
    manifest
    for name in yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    for manifest in yaml.safe_load_all((KUBERNETES / name).read_text())
]
DEPLOYMENTS = {manifest["metadata"]["name"]: manifest for manifest in MANIFESTS if manifest["kind"] == "Deployment"}
CONTAINERS = [deployment["spec"]["template"]["spec"]["containers"][0] for deployment in DEPLOYMENTS.values()]
COMMANDS = [
    *map(json.loads, re.findall(r"^CMD (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)),
    SERVICES["server"]["command"],
    SERVICES["worker"]["command"],
    *(container["args"] for container in CONTAINERS),
]


def test_the_compose_file_follows_its_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_has_no_default_secret():
    secrets = [
        value
        for service in SERVICES.values()
        for name, value in service["environment"].items()
        if re.search("PASSWORD|TOKEN", name)
    ]
    assert len(secrets) == 5
    assert all(re.fullmatch(r"\$\{\w+(:\?[^}]+|:-)\}", value) for value in secrets)
    assert "ADMIN_TOKEN" not in json.dumps(SERVICES["worker"])


def test_no_health_check_has_an_argument_that_podman_would_split():
    assert not [
        word for name in ("database", "server") for word in SERVICES[name]["healthcheck"]["test"] if " " in word
    ]


def test_the_systemd_unit_is_valid_and_starts_the_worker_with_flags_that_exist():
    done = subprocess.run([require("systemd-analyze", "systemd"), "verify", UNIT], capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr  # an unknown key is only a warning
    own_flags = re.search("FLAGS=(.*)", block("deploy", "systemctl"))[1]
    flags = re.search("ExecStart=.* worker (.*)", UNIT.read_text())[1].replace("$FLAGS", own_flags)
    assert typer.main.get_command(build_app("worker")).commands["worker"].make_context("worker", flags.split()).params


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_a_kubernetes_manifest_follows_its_schema(manifest):
    version = kubernetes_validate.utils.latest_version()
    kubernetes_validate.validate(manifest, version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest | {"spec": manifest["spec"] | {"typo": 1}}, version, strict=True)


def test_kubernetes_objects_point_at_each_other():
    labels = [deployment["spec"]["template"]["metadata"]["labels"] for deployment in DEPLOYMENTS.values()]
    for spec in (manifest["spec"] for manifest in MANIFESTS):
        if "scaleTargetRef" in spec:
            assert spec["scaleTargetRef"]["name"] in DEPLOYMENTS
        else:
            assert spec["selector"].get("matchLabels", spec["selector"]) in labels


@pytest.mark.parametrize("words", COMMANDS, ids=shlex.join)
def test_a_container_is_started_with_flags_that_exist(words):
    name, *flags = words
    command = typer.main.get_command(build_app(name)).commands[name]
    assert command.make_context(name, flags).params


def test_the_health_probes_succeed(tmp_path):
    probes = ("startupProbe", "livenessProbe", "readinessProbe")
    with quick_server(sqlite_url(tmp_path), private=True) as api:
        for path in {CONTAINERS[0][probe]["httpGet"]["path"] for probe in probes}:
            assert api.get(api.url + path, headers={"Authorization": ""}).status_code == 200
        _, program, *arguments = SERVICES["server"]["healthcheck"]["test"]
        subprocess.run(
            [require(program), *(a.replace("http://127.0.0.1:8000", api.url) for a in arguments)], check=True
        )


def test_the_slurm_script_plays_and_takes_preemption_as_a_clean_stop(tmp_path):
    programs = Path(sys.executable).parent
    with quick_server(sqlite_url(tmp_path)) as api:
        run = api.launch(params="Knight Value, int, 300, 0, 900, 20, 0.002", pairs=100_000)
        (tmp_path / "token").write_text(f"{api.token}\n")
        env = {"THETATUNE_SERVER": api.url, "THETATUNE_TOKEN_FILE": str(tmp_path / "token")}
        env |= {"THETATUNE": str(programs / "thetatune"), "SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "1"}
        command = ["bash", SBATCH, "--engine", f"engine={programs / 'thetatune-sample-engine'}"]
        with subprocess.Popen(command, env=os.environ | env) as job:
            try:
                wait_until(lambda: api.run(run)["pairs_done"] or job.poll() is not None, 120)
            finally:
                job.send_signal(signal.SIGTERM)
        assert (job.returncode, api.run(run)["pairs_out"]) == (0, 0)
        assert [worker["cores"] for worker in api.ok("GET", "/workers")] == [1]
        api.assert_replays(run)


def test_the_containers_are_given_the_proxys_address_and_the_public_url():
    for names in (SERVICES["server"]["environment"], [variable["name"] for variable in CONTAINERS[0]["env"]]):
        assert {"FORWARDED_ALLOW_IPS", "THETATUNE_PUBLIC_URL"} <= set(names)


def bash(script, home, **variables):
    """Runs a script with `thetatune` on its PATH. Stand-ins for other programs are defined in the script."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"HOME": str(home), "PATH": path} | variables
    return subprocess.run(["bash", "-c", script], cwd=ROOT, env=env, capture_output=True, text=True, timeout=200)


def assert_only_plays(url, token):
    with Api(url, token) as worker:
        assert (worker.lease(), worker.get("/me").status_code) == (None, 403)


def test_the_slurm_script_prefers_its_token_file_and_refuses_an_empty_one(tmp_path):
    (stand_in := tmp_path / "thetatune").write_text('#!/bin/sh\necho "$THETATUNE_TOKEN$THETATUNE_ADMIN_TOKEN"')
    stand_in.chmod(0o755)

    def token_used(**variables):
        inherited = {"THETATUNE_TOKEN": "inherited", "THETATUNE_ADMIN_TOKEN": "admin", "THETATUNE_SERVER": "any"}
        done = bash(f"bash {SBATCH}", tmp_path, THETATUNE=str(stand_in), **inherited | variables)
        return done.stderr if done.returncode else done.stdout.strip()

    assert token_used() == "inherited"
    assert "holds no token" in token_used(THETATUNE_TOKEN="")
    assert "holds no token" in token_used(THETATUNE_TOKEN_FILE=str(tmp_path / "missing"))
    (tmp_path / ".thetatune-token").write_text("\n")
    assert "holds no token" in token_used()
    (tmp_path / ".thetatune-token").write_text("from-file\n")
    assert token_used() == "from-file"


def test_the_manuals_slurm_steps_leave_a_workers_token_and_never_an_empty_one(tmp_path):
    file = tmp_path / ".thetatune-token"
    with quick_server(sqlite_url(tmp_path)) as api:
        steps = block("deploy", "sbatch", {"https://tune.example.org": api.url, "sbatch --": "sh -c env --"})
        submitted = bash(steps, tmp_path, THETATUNE_TOKEN=api.token).stdout
        assert api.url in submitted and api.token not in submitted
        assert_only_plays(api.url, token := file.read_text().strip())
    bash(f"thetatune() {{ false; }}\n{steps}", tmp_path)
    assert (file.read_text().strip(), file.stat().st_mode & 0o777) == (token, 0o600)


def test_the_manuals_kubernetes_steps_wait_for_the_server_and_create_all_that_the_pods_read(tmp_path):
    require("curl")
    port, calls, done = free_port(), tmp_path / "calls", threading.Event()
    calls.touch()

    def created():
        lines = re.findall(r"create (secret|configmap)(?: generic)? (\S+) (.*)", calls.read_text())
        return {
            (kind, name, key): value for kind, name, rest in lines for key, value in re.findall(r"=(.*?)=(\S*)", rest)
        }

    def forward_port_late():
        wait_until(lambda: "port-forward" in calls.read_text())
        token = created()["secret", "thetatune-server", "admin-token"]
        with background(Settings(sqlite_url(tmp_path), token), port=port):
            done.wait()

    (server := threading.Thread(target=forward_port_late)).start()
    try:
        steps = block("deploy", "kubectl", {":8000": f":{port}"})
        bash(
            f'kubectl() {{ echo kubectl "$@" >>{calls}; [[ $3 != port-forward ]] || exec sleep 100; }}\n{steps}',
            tmp_path,
        )
        assert_only_plays(f"http://127.0.0.1:{port}", created()["secret", "thetatune-worker", "token"])
    finally:
        done.set()
        server.join()
    sources = [
        source
        for container in CONTAINERS
        for entry in container["env"]
        for source in entry.get("valueFrom", {}).items()
    ]
    read = {(kind.removesuffix("KeyRef").lower(), place["name"], place["key"]) for kind, place in sources}
    assert read - set(created()) == {("secret", "thetatune-server", "notify")}
