"""Branches, tags and hashes are looked up in real repositories, and benches are read from their messages."""

import socket
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.repositories import Repository
from thetatune.errors import ThetatuneError
from thetatune.formats.stated_bench import bench_in
from thetatune_server.git_refs import ResolvedCommit, resolve_ref


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    repository = Repository(tmp_path_factory.mktemp("engine"))
    repository.first = ResolvedCommit(repository.commit("First\n\nBench: 1,234"), "First", 1234)
    repository.git("tag", "--annotate", "--message", "Bench: 9999", "v1")
    repository.git("tag", "both")
    repository.second = ResolvedCommit(repository.commit("Second\x1b[2J é"), "Second [2J é", None)
    repository.git("branch", "both")
    repository.git("branch", "fix/cafe")
    repository.dropped = repository.commit("Dropped")
    repository.git("reset", "--hard", "HEAD~")
    return repository


@pytest.mark.parametrize("filters", ["true", "false"])
def test_every_kind_of_ref_gives_its_commit(history, filters):
    history.git("config", "uploadpack.allowFilter", filters)
    for ref in ("v1", "refs/tags/both", history.first.hash[:7], history.first.hash[:9].upper(), history.first.hash):
        assert resolve_ref(history.url, ref) == history.first
    for ref in ("main", "fix/cafe", "HEAD"):
        assert resolve_ref(f"file://{history.url}", ref, same_host_only=True) == history.second
    assert resolve_ref(history.url, "v1", clone=history.folder) == history.first


def test_a_repository_of_longer_hashes_works(tmp_path):
    repository = Repository(tmp_path, "--object-format=sha256")
    commit = repository.commit("Only")
    assert resolve_ref(repository.url, "main").hash == commit


def test_a_ref_that_names_no_single_commit_is_refused(history):
    for ref, cause in [
        ("mian", "no branch or tag mian"),
        ("cafe", "no branch, tag or commit cafe"),
        (history.dropped[:10], "push it first"),
        ("both", "refs/heads/both or refs/tags/both"),
    ]:
        with pytest.raises(ThetatuneError, match=cause):
            resolve_ref(history.url, ref)
    with pytest.raises(ThetatuneError, match=r"Can't look up main in .*missing"):
        resolve_ref(f"{history.url}/missing", "main")


@contextmanager
def web_server(folder):
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/moved/"):
                return super().do_GET()
            self.send_response(302)
            self.send_header("Location", self.path.replace("/moved/", "/.git/"))
            return self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_server_follows_no_redirect(history, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    history.git("update-server-info")
    with web_server(history.folder) as address:
        assert resolve_ref(f"{address}/moved", "main") == history.second
        assert resolve_ref(f"{address}/.git", "main", same_host_only=True) == history.second
        with pytest.raises(ThetatuneError, match="302"):
            resolve_ref(f"{address}/moved", "main", same_host_only=True)


def test_a_silent_host_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        started = time.monotonic()
        with pytest.raises(ThetatuneError, match="no answer in time"):
            resolve_ref(f"git://127.0.0.1:{silent.getsockname()[1]}/engine", "main", seconds=0.3)
        assert time.monotonic() < started + 30


@pytest.mark.parametrize(
    ("message", "bench"),
    [
        *((f"Subject\r\n\r\n{line}\r\n", 4123356) for line in ("Bench: 4,123,356", "bench 4123356", "BENCH=4123356")),
        *((f"Bench: {count}", 4123356) for count in ("4.123.356", "4 123 356", "4_123_356", "4123356 nodes.")),
        ("Prune more, bench 4123356 (#99)", 4123356),
        ("**Bench:** `4123356`", 4123356),
        ("Bench: 4000000 -> 4123356", 4123356),
        ("* One\nBench: 1111111\n* Two\nBench: 4123356\nSigned-off-by: Someone", 4123356),
        ("Bench: 4123356\n\nTested at nodes=25000\nNodes: 25000", 4123356),
        ("Nodes: 4,123,356", 4123356),
        ("Bench: 42", 42),
        ("Run bench 13 by default", None),
        ("Use bench 1024 1 13", None),
        ("Support OpenBench 2024", None),
        ("Tested at nodes=25000", None),
        ("Bench: 4.1M", None),
        ("Bench: 4,123,35", None),
        ("Bench: " + "9" * 30, None),
        ("No functional change", None),
        (
            "Quicker move generation\n\nperft 7 is unchanged:\nNodes searched: 3195901860\n\nThe search is the same.",
            None,
        ),
        ("Total time (ms) : 2000\nNodes searched  : 4123356\nNodes/second    : 2061678", None),
        ("Perft 7\nNodes: 3195901860", None),
        ("Bench: 1500000 nps", None),
        ("Bench: 4123356\n\nBefore this, the bench 4000000 was wrong.", 4123356),
        ("==== Bench: 4123356 ====\nIt was bench 4000000", 4123356),
        ("Bench: 4123356 (bench 4000000 without tablebases)", 4123356),
    ],
)
def test_the_bench_is_read_from_a_message(message, bench):
    assert bench_in(message) == bench
