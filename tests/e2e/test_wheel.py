import base64
import csv
import email
import hashlib
import io
import json
import os
import subprocess
import sys
import zipfile

import pytest
from packaging.requirements import Requirement

from tests.system import ROOT
from thetatune_server.queries import wheel as served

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


def test_the_server_packs_the_same_files_and_requirements_as_a_build(wheel):
    packed = zipfile.ZipFile(io.BytesIO(served.content()))
    assert sorted(packed.namelist()) == sorted(wheel.namelist())
    info = served.FILE_NAME.replace("-py3-none-any.whl", ".dist-info")
    assert all(packed.read(name) == wheel.read(name) for name in wheel.namelist() if not name.startswith(info))

    def requirements(archive, extra):
        listed = map(Requirement, email.message_from_bytes(archive.read(f"{info}/METADATA")).get_all("Requires-Dist"))
        applying = (each for each in listed if not each.marker or each.marker.evaluate({"extra": extra}))
        return {(each.name, each.specifier, *each.extras) for each in applying}

    assert requirements(packed, "") == requirements(wheel, "") < requirements(packed, "games")
    assert requirements(packed, "games") == requirements(wheel, "games")
    *files, _ = csv.reader(packed.read(f"{info}/RECORD").decode().splitlines())
    assert [name for name, _, _ in files] == packed.namelist()[:-1]
    for name, digest, _ in files:
        assert (
            base64.urlsafe_b64decode(digest.removeprefix("sha256=") + "=") == hashlib.sha256(packed.read(name)).digest()
        )


def test_a_server_that_was_installed_from_a_wheel_packs_it_again_without_stray_files(wheel, tmp_path):
    wheel.extractall(tmp_path)
    for stray in (".env", "thetatune.db", "admin-token", "app.py~", ".private/notes.txt"):
        (tmp_path / "thetatune_server" / stray).parent.mkdir(exist_ok=True)
        (tmp_path / "thetatune_server" / stray).write_text("secret")
    code = "import sys; from thetatune_server.queries import wheel; sys.stdout.buffer.write(wheel.content())"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE, check=True)
    packed = zipfile.ZipFile(io.BytesIO(done.stdout))
    assert sorted(packed.namelist()) == sorted(wheel.namelist())
    assert all(
        packed.read(name) == wheel.read(name) for name in wheel.namelist() if not name.endswith(("WHEEL", "RECORD"))
    )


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
