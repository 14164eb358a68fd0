"""Networks and books by name, by file and by address."""

import hashlib
import io
import json
import shutil
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.fake_engine import fake_engine
from tests.system import CASES
from thetatune_cli.client.http import Client

BUILD = ["--engine", "Mine", "--git", "file:///repositories/mine", "--commit", "a" * 40]
TEST = ["run", "test", "--depth", 1, "--pairs", 5]
NAMED = [*TEST, "--engine", "engine", "--base-option", "Hash=1"]
BOOK = "rnbqkbnr/pppppppp/8/8/8/7P/PPPPPPP1/RNBQKBNR b KQkq - 0 1\n"
OTHER_BOOK = "rnbqkbnr/pppppppp/8/8/8/P7/1PPPPPPP/RNBQKBNR b KQkq - 0 1\n"


def sha256(content):
    return hashlib.sha256(content if isinstance(content, bytes) else content.encode()).hexdigest()


def names(run):
    return {side: [network["name"] for network in used] for side, used in run["networks"].items()}


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("book.epd", text)
    return packed.getvalue()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("old.nnue", "new.nnue", "small.nnue"):
        Path(name).write_text(name)


@pytest.fixture
def host():
    """A web server on loopback. `host.files` maps a path to its bytes, or to the path that it has moved to."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = server.files.get(self.path)
            if isinstance(body, bytes):
                headers = {"ETag": sha256(body), "Content-Type": "text/html" if body[:1] == b"<" else "text/plain"}
                status = 304 if self.headers["If-None-Match"] == sha256(body) else 200
            else:
                status, headers = (302, {"Location": body}) if body else (404, {})
            server.seen.append((status, self.headers["Authorization"]))
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if status == 200 else b"")

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.seen, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.slow
def test_networks_are_added_listed_fetched_and_deleted(api, here):
    Path("thetatune.toml").write_text('engine = "Mine"')
    assert as_json("network", "add", "old.nnue", "--name", "first.nnue", "--default")["default"]
    succeed("network", "add", "new.nnue", "--engine", "Mine")
    succeed("network", "default", "new.nnue", "first.nnue")
    listed = as_json("network", "list", "--engine", "Mine")["networks"]
    assert [(n["name"], n["sha256"], n["default"]) for n in listed] == [
        ("new.nnue", sha256("new.nnue"), True),
        ("first.nnue", sha256("old.nnue"), True),
    ]
    assert "operator" in succeed("network", "list")
    succeed("network", "get", "first.nnue", "-o", "small.nnue")
    succeed("network", "get", "first.nnue")
    assert Path("small.nnue").read_text() == Path("first.nnue").read_text() == "old.nnue"
    assert "already exists" in refusal("network", "get", "new.nnue")
    assert "Can't save" in refusal("network", "get", "new.nnue", "-o", "no/folder")
    assert 'It has "new.nnue", "first.nnue"' in refusal("network", "get", "absent")
    assert "such as a_b" in refusal("network", "add", "old.nnue", "--name", "a/b")
    succeed("network", "default", "none")
    succeed("network", "delete", "new.nnue")
    assert [(n["name"], n["default"]) for n in as_json("network", "list")["networks"]] == [("first.nnue", False)]


@pytest.mark.slow
def test_a_new_network_alone_plays_the_default_and_a_file_beats_a_name(api, here, monkeypatch):
    test = [*TEST, *BUILD, "--base", "a" * 40]
    outcome = invoke(*test, "--network", "old.nnue")
    assert "(old.nnue)" in outcome.out and "both sides are the same" in outcome.err
    succeed("network", "default", "old.nnue", "--engine", "Mine")
    run = as_json(*test, "--network", "new.nnue")
    assert (run["name"], names(run)) == ("new.nnue vs old.nnue", {"engine": ["new.nnue"], "base": ["old.nnue"]})
    assert "network old.nnue (the default)" in succeed("run", "show", run["id"])
    assert names(as_json(*test, "--network", "new.nnue", "--base-network", "none")) == {"engine": ["new.nnue"]}

    Path("new.nnue").write_text("retrained")
    listed = f"new-{sha256('retrained')[:8]}.nnue"
    both = as_json(*test, "--network", "new.nnue", "--network", "small.nnue")
    assert names(both)["engine"] == [listed, "small.nnue"]
    monkeypatch.delattr(Client, "upload")
    assert names(as_json(*test, "--network", "new.nnue"))["engine"] == [listed]
    for parent in (run, both):
        assert as_json("run", "fork", parent["id"], "--option", "Hash=2")["networks"] == parent["networks"]
    assert names(as_json("run", "fork", both["id"], "--network", "none")) == {"base": ["old.nnue"]}
    Path("new.nnue").unlink()
    assert names(as_json(*test, "--network", "new.nnue"))["engine"] == ["new.nnue"]
    assert "no such file" in refusal(*test, "--network", "typo.nnue")
    assert "Can't read" in refusal(*test, "--network", "nets/new.nnue")
    assert "contradicts" in refusal(*test, "--network", "none", "--network", "old.nnue")


def test_the_file_gives_paths_from_its_own_folder_or_else_names(api, here, monkeypatch):
    succeed("network", "add", "old.nnue", "--engine", "Mine", "--name", "listed.nnue")
    Path("thetatune.toml").write_text('network = ["listed.nnue", "small.nnue"]\nbase-network = "none"')
    Path("src").mkdir()
    monkeypatch.chdir("src")
    Path("listed.nnue").write_text("not meant")
    assert names(as_json(*TEST, *BUILD, "--base", "b" * 40)) == {"engine": ["listed.nnue", "small.nnue"]}


@pytest.mark.parametrize("folder", [".", ".."])
def test_a_commit_that_ignores_evalfile_is_kept_from_older_workers(api, project, monkeypatch, folder):
    Path("README.md").write_text("EVALFILE is not supported.")
    by_name = project.commit("Load the network by its name")
    Path("src/Makefile").write_text("FLAGS = -DNET=$(EVALFILE)\n")
    by_evalfile = project.commit("Take EVALFILE")
    project.git("push", "origin", "patch")
    monkeypatch.chdir(folder)
    Path("mine.nnue").write_text("weights")
    build = ["--engine", "Mine", "--git", project.origin, "--commit", by_evalfile, "--base", by_name]
    run = as_json(*TEST, *build, "--network", "mine.nnue")
    assert [run[side]["git"].get("network_by_name") for side in ("engine", "base")] == [None, True]


def test_books_are_added_and_launched_by_name_and_a_file_beats_a_name(api, here):
    Path("mine.epd").write_text(BOOK)
    succeed("book", "add", "mine.epd")
    assert as_json("book", "add", "mine.epd", "--name", "sharp")["name"] == "sharp"
    Path("mine.epd").write_text(OTHER_BOOK)
    assert as_json(*NAMED, "--book", "mine.epd")["book_name"] == f"mine-{sha256(OTHER_BOOK)[:8]}.epd"
    Path("mine.epd").unlink()
    for name in ("mine.epd", "sharp"):
        assert as_json(*NAMED, "--book", name)["settings"]["book"] == sha256(BOOK)
    assert len(as_json("book", "list")["books"]) == len(succeed("book", "list").splitlines()) - 1 == 3
    assert "book add FILE --name typo" in refusal(*NAMED, "--book", "typo")
    assert "--plies" in refusal(*NAMED, "--book", "sharp", "--plies", 2)


def test_a_book_s_address_is_fetched_without_the_token_and_again_only_if_it_has_changed(api, here, host):
    host.files = {
        "/mine.epd": "/moved",
        "/moved": BOOK.encode(),
        "/page": b"<html>",
        "/bad": b"8/8 w",
        "/loop": "/loop",
    }
    launched = [as_json(*NAMED, "--book", f"{host.url}/mine.epd") for _ in range(2)]
    assert {(run["settings"]["book"], run["book_name"]) for run in launched} == {(sha256(BOOK), "mine.epd")}
    assert host.seen == [(302, None), (200, None), (302, None), (304, None)]
    host.files["/moved"] = OTHER_BOOK.encode()
    assert as_json("book", "add", f"{host.url}/mine.epd")["sha256"] == sha256(OTHER_BOOK)
    mistakes = {"absent": "HTTP 404", "page": "web page", "bad": "line 1", "loop": "redirected", "moved#x": "#sha256="}
    for path, words in mistakes.items():
        assert words in invoke(*NAMED, "--book", f"{host.url}/{path}").err
    host.shutdown(), host.server_close()
    assert as_json("book", "check", f"{host.url}/mine.epd")["sha256"] == sha256(OTHER_BOOK)
    assert "Can't reach" in refusal("book", "check", f"{host.url}/other.epd")


def test_a_stated_hash_may_be_the_file_s_or_the_unpacked_book_s(host):
    host.files["/b.zip"] = zipped(windows := BOOK.replace("\n", "\r\n"))
    for stated in (host.files["/b.zip"], windows, BOOK):
        assert as_json("book", "check", f"{host.url}/b.zip#sha256={sha256(stated).upper()}")["positions"] == 1
    assert "thrown away" in refusal("book", "check", f"{host.url}/b.zip#sha256={sha256(OTHER_BOOK)}")
    host.seen.clear()
    succeed("book", "check", f"{host.url}/b.zip#sha256={sha256(BOOK).upper()}")
    assert host.seen == []


@pytest.mark.slow
def test_a_match_plays_a_book_from_its_address(host, tmp_path):
    host.files["/mine.epd"] = BOOK.encode()
    match = ["match", "--engine", fake_engine(tmp_path), "--depth", 1, "--pairs", 1, "--concurrency", 1]
    succeed(*match, "--book", f"{host.url}/mine.epd", "--pgn", tmp_path / "games.pgn")
    assert BOOK.strip() in (tmp_path / "games.pgn").read_text()
    assert "only a server has books by name" in refusal(*match, "--book", "sharp")


def test_a_preset_whose_book_is_missing_keeps_its_name_and_is_refused(api, project):
    Path("sharp.epd").write_text(BOOK)
    shutil.copy(CASES / "openbench" / "Mine.json", ".")
    assert "book add FILE --name DFRC.epd" in invoke("init", "--from-openbench", "Mine.json").err
    test = ["run", "test", "--git", project.origin, "--commit", "patch"]
    assert as_json(*test)["book_name"] == "sharp.epd"
    assert "There is no file DFRC.epd" in refusal(*test, "--preset", "dfrc")
    Path("given").write_text("bbqnnrkr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w KQkq - 0 1")
    succeed("book", "add", "given", "--name", "DFRC.epd")
    assert as_json(*test, "--preset", "dfrc")["settings"]["chess960"]


def test_openbench_s_books_folder_gives_each_book_s_address_and_hash(api, project, host, tmp_path):
    for folder in ("Engines", "Books"):
        (tmp_path / folder).mkdir()
    document = json.loads((CASES / "openbench" / "Mine.json").read_text()) | {"source": project.origin}
    document["test_presets"]["Net"] = {"dev_network": "new.nnue", "base_network": ""}
    (tmp_path / "Engines/Mine.json").write_text(json.dumps(document))
    host.files["/sharp.epd.zip"] = zipped(BOOK)
    source = f"{host.url}/sharp.epd.zip"
    (tmp_path / "Books/sharp.epd.json").write_text(json.dumps({"sha": sha256(BOOK).upper(), "source": source}))
    (tmp_path / "Books/level.epd.json").write_text("[]")
    assert "level.epd.json doesn't give" in invoke("init", "--from-openbench", tmp_path / "Engines/Mine.json").err
    assert host.seen == []
    succeed("network", "add", "params.txt", "--name", "new.nnue")
    run = as_json("run", "test", "--preset", "net")
    assert (run["book_name"], names(run)) == ("sharp.epd.zip", {"engine": ["new.nnue"]})
    succeed("trust", "--forget")
    assert f"wants to download {source}" in refusal("run", "test")


@pytest.mark.parametrize(
    "address", ["http://books..invalid/a.epd", "http://books.invalid:99999/a.epd", "http:///a.epd"]
)
def test_a_book_s_address_with_an_impossible_host_is_refused_before_any_request(address, monkeypatch):
    monkeypatch.setattr("thetatune_cli.client.downloads.open_client", lambda *_, **__: pytest.fail("it was asked for"))
    assert "host" in refusal("book", "check", address)
