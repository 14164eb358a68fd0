"""The container, cluster and scheduler files: valid, and true to the commands that they start."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml

from tests.serving import quick_server
from tests.system import ROOT, wait_until
from thetatune_cli.main import build_app
from thetatune_server.settings import sqlite_url

COMPOSE = ROOT / "docker-compose.yml"
KUBERNETES = ROOT / "deploy" / "kubernetes"
SBATCH = ROOT / "deploy" / "slurm" / "workers.sbatch"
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
    assert len(secrets) == 4
    assert all(re.fullmatch(r"\$\{\w+(:\?[^}]+|:-\$\{\w+\})\}", value) for value in secrets)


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
        _, _, *arguments = SERVICES["server"]["healthcheck"]["test"]
        subprocess.run([sys.executable, *(a.replace("http://127.0.0.1:8000", api.url) for a in arguments)], check=True)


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
