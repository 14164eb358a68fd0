"""`make test-joining`: a volunteer who has only uv or pipx pastes the page's line. It needs a package index."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.serving import Server
from tests.system import ROOT
from tests.visiting import Visitor

UV = Path(sys.executable).with_name("uv")
pytestmark = pytest.mark.timeout(900)


def new_environment(folder, *requirements):
    """Its folder of programs."""
    subprocess.run([UV, "venv", "--quiet", "--python", sys.executable, folder], check=True)
    subprocess.run([UV, "pip", "install", "--quiet", "--python", folder, *requirements], check=True)
    return folder / "bin"


@pytest.fixture(scope="module")
def installers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installers")
    (folder / "pipx").symlink_to(new_environment(folder / "venv", "pipx") / "pipx")
    for name in ("uv", "uvx"):
        (folder / name).symlink_to(UV.with_name(name))
    (folder / "python3").symlink_to(Path(sys.executable).resolve())
    return folder


@pytest.fixture(scope="module", params=["wheel", "editable"])
def server(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    programs = new_environment(folder / "venv", *["--editable"] * (request.param == "editable"), f"{ROOT}[games]")
    with Server(folder, command=[programs / "thetatune"]) as started:
        yield started


@pytest.mark.parametrize("installer", ["uv", "pipx"])
def test_the_pages_line_installs_thetatune_and_plays(server, installers, installer, tmp_path):
    api = server.api
    run = api.launch(params="Knight Value, int, 300, 0, 900, 20, 0.002", pairs=2)
    shogi = api.launch(variant="shogi")
    api.act(shogi, "pause")
    line = Visitor(api.url).open("/workers").one(id=f"join-{installer}").text
    line = line.replace("TOKEN", api.account(installer, scope="worker").token)
    line = line.replace("/path/to/engine", str(Path(sys.executable).with_name("thetatune-sample-engine")))

    path = os.pathsep.join([str(installers), "/usr/bin", "/bin"])
    assert shutil.which("thetatune", path=path) is None
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache"), "PIPX_HOME": str(tmp_path / "pipx")}
    env = os.environ | home | {"PATH": path, "PIP_COMPILE": "0", "PIPX_DEFAULT_BACKEND": "pip"}
    command = f"{line} --cores 1 --exit-when-idle 0"
    done = subprocess.run(command, shell=True, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, api.run(run)["status"]) == (0, "finished"), done.stderr
    assert list(tmp_path.rglob("site-packages/rsshogi")), "the games extra is missing"
    api.act(shogi, "stop")
