import os
import shutil
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from tests.system import wait_until
from tests.worker.conftest import TINY_BENCH
from tests.worker.provisioning.test_provisioner import build_settings, failure_of, git_run, sha256
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.build_steps import hide_folder
from thetatune_worker.provisioning.makefiles import make_program, validate_target
from thetatune_worker.settings import Consent

NETWORK = b"net 7"
# It has the shape of Stockfish's: help by default, ARCH and COMP passed to a second make, a network that is fetched by
# the name in evaluate.h, and a profile-guided build that runs the engine.
STOCKFISH_SHAPE = """
EXE = stockfish
ARCH ?= native
COMP ?= gcc
NET := $(shell grep -o 'nn-[0-9a-f]*.nnue' evaluate.h)
help:
\t@echo "make -j target [ARCH=arch] [COMP=compiler]"
net:
\t@test -f $(NET) || { echo "Failed to download $(NET)"; false; }
build: net
\t$(MAKE) ARCH=$(ARCH) COMP=$(COMP) all
profile-build: net
\t$(MAKE) ARCH=$(ARCH) COMP=$(COMP) all PROFILE=-fprofile-generate
\t./$(EXE) bench > PGOBENCH.out
\t$(MAKE) ARCH=$(ARCH) COMP=$(COMP) all PROFILE='-fprofile-use -Werror=missing-profile'
all:
\tsed "s/no network/$$(cat $(NET)) for $(ARCH)/" tiny.c > embedded.c
\t$(COMP) -DTUNE $(PROFILE) embedded.c -o $(EXE)
"""


def engine_played(server, run_worker, **settings):
    """Return the engine's name, and whether it was built."""
    server.answers["files"] = lambda _: (200, NETWORK)
    with run_worker(server, **settings) as worker:
        wait_until(lambda: server.results or server.problems())
    assert not server.problems()
    built = any(line.startswith("Building") for line in worker.messages)
    return server.seen("results")[0].body["engine"]["name"], built


@pytest.mark.slow
def test_a_makefile_like_stockfish_s_builds_by_its_target(scripted_server, run_worker, repository):
    (repository.folder / "src/evaluate.h").write_text(f'#define EvalFileDefaultName "nn-{sha256(NETWORK)[:12]}.nnue"')
    repository.commit(STOCKFISH_SHAPE)
    source = repository.source(variables={"ARCH": "x86-64-avx2", "COMP": "gcc"}, network=sha256(NETWORK))
    for target in ("build", "profile-build"):
        server = git_run(scripted_server, source | {"target": target}, bench=TINY_BENCH)
        played = engine_played(server, run_worker, **build_settings(repository))
        assert played == ("Tiny with net 7 for x86-64-avx2", True)
    assert "give --make-target" in failure_of(
        git_run(scripted_server, source), run_worker, **build_settings(repository)
    )


@pytest.mark.parametrize("target", ["", "-f", "--eval=x", "SHELL=x", "build install", "../x", "$(x)", "build\n"])
def test_a_target_must_be_one_plain_word(target):
    with pytest.raises(Unplayable, match="one plain word"):
        validate_target(target)


@pytest.mark.parametrize("commit", ["main", "1a2b3c4d"])
def test_only_a_full_hash_is_built(scripted_server, run_worker, repository, commit):
    server = git_run(scripted_server, repository.source(commit=commit))
    assert "only a full hash" in failure_of(server, run_worker, **build_settings(repository))


@pytest.mark.slow
def test_a_cache_whose_path_has_a_space_builds_and_its_engine_finds_the_network_again(
    scripted_server, run_worker, repository, tmp_path
):
    repository.commit(
        "$(EXE):\n\tcd $(CURDIR) && test -f $(EVALFILE) && cc -DTUNE -DEVALFILE='\"$(EVALFILE)\"' tiny.c -o $@\n"
    )
    source, cache = repository.source(network=sha256(NETWORK)), tmp_path / "Zoë O'Neil" / "cache"
    for built in (True, False):
        played = engine_played(git_run(scripted_server, source), run_worker, cache=cache, **build_settings(repository))
        assert played == ("Tiny with net 7", built)


@pytest.mark.parametrize("setting", ["GIT_SSH", "GIT_SSH_COMMAND", "core.sshCommand", None])
def test_a_clone_uses_the_volunteer_s_ssh_or_else_one_that_never_asks(
    scripted_server, run_worker, repository, tmp_path, monkeypatch, setting
):
    for name in ("ssh", "own-ssh"):  # neither connects to anything
        (tmp_path / name).write_text(f'#!/bin/sh\necho "{name} ran with $*" >&2\nexit 1\n')
        (tmp_path / name).chmod(0o755)
    config = f"[core]\nsshCommand = {tmp_path}/own-ssh\n" * (setting == "core.sshCommand")
    (tmp_path / "gitconfig").write_text(config)
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for variable in ("GIT_SSH", "GIT_SSH_COMMAND"):
        monkeypatch.delenv(variable, raising=False)
        if variable == setting:
            monkeypatch.setenv(variable, str(tmp_path / "own-ssh"))
    server = git_run(scripted_server, repository.source(url="ssh://localhost/tiny"))
    message = failure_of(server, run_worker, consent=Consent(repositories=("ssh://localhost/",)))
    assert ("own-ssh ran" if setting else "\nssh ran with -o BatchMode=yes") in message
    assert "sandbox" not in message


def test_mingw_s_name_for_make_is_found(tmp_path, monkeypatch):
    (tmp_path / "mingw32-make").symlink_to(shutil.which("true"))
    monkeypatch.setenv("PATH", str(tmp_path))
    assert make_program() == "mingw32-make"


@pytest.mark.parametrize(
    "spelling",
    [r"C:\Users\Ann Lee", "C:/Users/Ann Lee", "c:/users/ann lee", "/c/Users/Ann Lee", "/cygdrive/c/Users/Ann Lee",
     r"C:\\Users\\Ann Lee", r"C:/Users/Ann\ Lee", r"C:/Users\Ann%20Lee"],
)  # fmt: skip
def test_a_log_loses_the_user_s_name_however_the_path_is_spelt(spelling):
    assert hide_folder(f"at {spelling}/x.c:3", PureWindowsPath(r"C:\Users\Ann Lee"), "~") == "at ~/x.c:3"


def test_only_the_folder_itself_is_hidden_in_a_log():
    assert hide_folder("'/home/ann' /home/anna/x", PurePosixPath("/home/ann"), "~") == "'~' /home/anna/x"
    assert hide_folder("/usr/bin/ld", PurePosixPath("/"), "~") == "/usr/bin/ld"


@pytest.mark.slow
def test_tests_that_share_a_base_build_it_once(scripted_server, run_worker, repository):
    base, builds = repository.source(), []
    for _ in range(2):
        repository.commit()
        engines = {"engine": {"name": "tiny", "git": repository.source()}, "base": {"name": "tiny", "git": base}}
        server = scripted_server(pairs=1, names=[], **engines)
        server.values |= {"plus": [], "minus": []}
        with run_worker(server, **build_settings(repository)) as worker:
            wait_until(lambda server=server: server.results)
        builds.append([base["commit"][:8] in line for line in worker.messages if line.startswith("Building")])
    assert list(map(sorted, builds)) == [[False, True], [False]]
