"""Submodules, Git LFS, commits that have gone, and what a failed build blames."""

import os
import shutil
from contextlib import nullcontext
from pathlib import Path
from uuid import uuid4

import pytest

from tests.repositories import Repository
from tests.system import require
from tests.worker.provisioning.test_builds import engine_played
from tests.worker.provisioning.test_provisioner import build_settings, failure_of, git_run
from thetatune.errors import ThetatuneError
from thetatune.protocol.leases import repository_allowed
from thetatune_worker.provisioning import sandbox_policy
from thetatune_worker.provisioning.checkout import submodule_url
from thetatune_worker.settings import Consent, SandboxMode, WorkerSettings
from thetatune_worker.system.sandbox.evidence import suggests_sandbox
from thetatune_worker.system.sandbox.support import Support, build_support

EMBED = '$(EXE):\n\tnet=$$(cat {}) && sed "s/no network/$$net/" tiny.c > embedded.c && cc -DTUNE embedded.c -o $@\n'


@pytest.fixture
def played(scripted_server, run_worker, repository):
    def play(**settings):
        server = git_run(scripted_server, repository.source())
        return engine_played(server, run_worker, **build_settings(repository) | settings)[0]

    return play


@pytest.fixture
def failure(scripted_server, run_worker, repository):
    def fail(source=None, **settings):
        server = git_run(scripted_server, source or repository.source())
        return failure_of(server, run_worker, **build_settings(repository) | settings)

    return fail


def add_submodule(parent, address, path):
    parent.git("-c", "protocol.file.allow=always", "submodule", "add", address, path)


@pytest.mark.slow
def test_submodules_are_built_from_the_addresses_that_are_allowed(repository, played, failure):
    nets, library = (Repository(repository.folder.with_name(name)) for name in ("nets", "library"))
    (nets.folder / "net").write_text("net 7")
    nets.commit("A network")
    add_submodule(library, nets.folder.as_uri(), "all nets")
    library.commit("Add the networks")
    add_submodule(repository, "../library", "src/library")
    repository.commit(EMBED.format("'library/all nets/net'"))
    (nets.folder / "net").write_text("net 8")
    nets.commit("A later network, which the engine doesn't name")

    partly = Consent(repositories=(repository.url, library.folder.as_uri()))
    message = failure(consent=partly)
    assert f"submodule {nets.folder.as_uri()} was not fetched, since no --allow-repository covers it" in message
    assert "sandbox" not in message
    assert played() == "Tiny with net 7"
    repository.commit(EMBED.format("/dev/null"))
    assert played(consent=partly) == "Tiny with"


@pytest.mark.slow
def test_a_submodule_neither_chooses_the_compiler_nor_upsets_a_makefile_that_updates_it(
    repository, played, monkeypatch
):
    monkeypatch.delenv("CC", raising=False)
    library = Repository(repository.folder.with_name("library"))
    for name in ("a.cpp", "b.cpp", "net"):
        (library.folder / name).write_text("net 7")
    library.commit("A library in C++")
    add_submodule(repository, library.folder.as_uri(), "src/library")
    repository.commit(
        EMBED.format("library/net").replace("\t", "\ttest $(CC) = gcc && git submodule update --init\n\t")
    )
    assert played() == "Tiny with net 7"


@pytest.mark.parametrize(
    ("parent", "address", "url"),
    [
        ("https://example.org/team/engine/", "../nets.git", "https://example.org/team/nets.git"),
        ("git@example.org:team/engine.git", "../../other/nets", "git@example.org:other/nets"),
        ("/git/engine", "./nets", "/git/engine/nets"),
    ],
)
def test_a_submodule_s_address_may_be_relative(parent, address, url):
    assert submodule_url(address, parent) == url


@pytest.fixture
def network_in_lfs(repository):
    require("git-lfs")
    repository.git("lfs", "install", "--local", "--skip-repo")
    repository.git("lfs", "track", "*.nnue")
    (repository.folder / "src/mine.nnue").write_text("net 7")
    repository.commit(EMBED.format("mine.nnue"))
    assert "oid sha256:" in repository.git("show", "HEAD:src/mine.nnue")


@pytest.mark.slow
@pytest.mark.usefixtures("network_in_lfs")
def test_a_network_in_lfs_is_fetched_only_from_an_address_that_is_allowed(repository, played, failure, tmp_path):
    assert played() == "Tiny with net 7"
    (repository.folder / ".lfsconfig").write_text(f"[lfs]\nurl = {tmp_path.as_uri()}/elsewhere\n")
    repository.commit()
    assert "src/mine.nnue, which was not fetched, since no --allow-repository covers its address" in failure()


@pytest.mark.usefixtures("network_in_lfs")
def test_without_git_lfs_a_pointer_is_never_embedded(repository, failure, tmp_path, monkeypatch):
    source = repository.source()
    (tmp_path / "git-lfs").symlink_to(shutil.which("false"))
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    message = failure(source)
    assert "this worker lacks git-lfs" in message
    assert "sandbox" not in message


def test_a_commit_that_a_force_push_removed_is_explained(repository, failure):
    source = repository.source()
    repository.git("commit", "--amend", "--message", "Reworded")
    message = failure(source)
    assert all(words in message for words in ("force-push", f"{source['commit'][:12]}:refs/tags/", "run fork"))


@pytest.mark.skipif(not build_support().namespaces, reason="needs user namespaces")
@pytest.mark.slow
def test_a_build_has_temporary_folders_of_its_own(repository, played, failure, tmp_path):
    name = f"build-{uuid4().hex}"
    copies = f"echo net 7 > /tmp/{name} && cp /tmp/{name} /var/tmp && cp /var/tmp/{name} /dev/shm"
    repository.commit(EMBED.format(f"/dev/shm/{name}").replace("\t", f"\t{copies}\n\t"))
    assert played() == "Tiny with net 7"
    assert not any(Path(folder, name).exists() for folder in ("/tmp", "/var/tmp", "/dev/shm"))
    (tmp_path / "header").write_text("net 8")
    repository.commit(EMBED.format(tmp_path / "header"))
    assert "--allow-path" in failure()
    assert played(allowed_paths=(tmp_path / "header",)) == "Tiny with net 8"


@pytest.mark.parametrize(
    ("output", "in_a_build", "in_an_engine"),
    [
        ("search.cpp:7:1: error: expected ';'", False, False),
        ("fatal error: nets.h: No such file or directory", False, True),
        ("/bin/sh: 1: ./configure: Permission denied", False, False),
        ("cat: /home/x/key: Permission denied", True, True),
        ("mkdir: cannot create directory '/srv/x': Read-only file system", True, True),
        ("Assertion `depth > 0' failed.", False, False),
        ("Failed to load the network", False, True),
    ],
)
def test_the_sandbox_is_blamed_only_on_evidence(output, in_a_build, in_an_engine):
    assert (suggests_sandbox(output, "/build"), suggests_sandbox(output, None)) == (in_a_build, in_an_engine)


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://example.org/a-fork/Engine.git", True),
        ("https://example.org/team/Engine", True),
        ("https://example.org/team/Engine2", False),
        ("https://example.org/team/other/Engine", False),
        ("https://example.org/../Engine", False),
        ("https://example.org/x?/Engine", False),
        ("https://example.org.example.net/team/Engine", False),
    ],
)
def test_a_star_allows_one_repository_of_every_owner(url, allowed):
    assert repository_allowed(url, ["https://example.org/*/Engine"]) == allowed
    assert not repository_allowed(url, ["https://*/team/Engine", "*", "https://*.net/"])


@pytest.mark.parametrize(
    ("entry", "sandbox", "refusal"),
    [
        ("https://example.org/*/Engine", SandboxMode.AUTO, "can't confine builds"),
        ("https://example.org/*/Engine", SandboxMode.OFF, None),
        ("https://example.org/team/", SandboxMode.AUTO, None),
        ("https://*.example.org/team/", SandboxMode.OFF, "one whole name"),
    ],
)
def test_anyone_s_fork_is_built_unconfined_only_on_request(monkeypatch, entry, sandbox, refusal):
    monkeypatch.setattr(sandbox_policy, "build_support", lambda: Support("the sandbox needs Linux"))
    settings = WorkerSettings("http://localhost", "token", consent=Consent(repositories=(entry,)), sandbox=sandbox)
    with pytest.raises(ThetatuneError, match=refusal) if refusal else nullcontext():
        assert not sandbox_policy.SandboxPolicy(settings).confines_builds
