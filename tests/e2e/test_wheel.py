import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.system import ROOT

SOURCES = dict.fromkeys(("core", "server", "worker", "cli"), "") | {"migrations": "thetatune_server/migrations/"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_migrations_templates_static_files_and_books(wheel):
    wanted = {
        prefix + path.relative_to(ROOT / folder).as_posix()
        for folder, prefix in SOURCES.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    assert wanted <= set(wheel.namelist())
    for kind in ("migrations/versions/", ".html", ".css", ".js", ".epd"):
        assert any(kind in name for name in wanted), kind


def test_the_demo_runs_from_the_wheel_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    # -S leaves out the path files that point at the checkout.
    dependencies = [folder for folder in sys.path if folder.endswith("-packages")]
    path = os.pathsep.join([str(tmp_path / "site"), *dependencies])
    flags = ["--pairs", "1", "--verify", "1", "--concurrency", "1", "--port", "0", "--json"]
    command = [sys.executable, "-S", "-m", "thetatune_cli", "demo", *flags]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["status"] == "finished"
