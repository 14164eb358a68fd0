"""thetatune.toml: what beats what, how a mistake is named, and what a stranger's file can't do."""

import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import typer

from tests.commands import as_json, invoke, refusal, succeed
from tests.fake_engine import fake_engine
from thetatune.errors import ThetatuneError
from thetatune.protocol.run_state import RunKind
from thetatune_cli.main import build_app
from thetatune_cli.project import trust
from thetatune_cli.project.file import FILE_NAME, find_project_file
from thetatune_cli.project.keys import KEYS, Command
from thetatune_cli.project.precedence import under_flags
from thetatune_server.settings import ADMIN_TOKEN_FILE, data_folder

SETTINGS = """
engine = "tiny"
options = "Threads=1 Hash=8"
tc = "inf/10s+0.1s"
resign = "movecount=4 score=500 twosided=true"
draw = false

[tune]
params = "params.txt"
pairs = "1k"
algorithm = "adaptive"
a-ratio = 0.2

[presets."Long TC"]
nodes = 25_000
options = { hash = 64, "Move Overhead" = 5 }
tune.algorithm = "rspsa"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    (folder / "params.txt").write_text("Alpha, int, 50, 0, 100, 5, 0.002\n")
    monkeypatch.chdir(folder)
    return folder


def write(text, encoding="utf-8"):
    Path(FILE_NAME).write_bytes(text.encode(encoding))


def test_a_flag_beats_a_preset_which_beats_the_defaults(api, folder, monkeypatch):
    write('server = "http://127.0.0.1:9"\n' + SETTINGS.replace("\n", "\r\n"), "utf-16")
    (folder / "deep").mkdir()
    monkeypatch.chdir(folder / "deep")

    def launched(*flags):
        settings = as_json("run", "create", *flags)["settings"]
        rules = settings["adjudication"]["resign_moves"], settings["adjudication"]["draw_moves"]
        return settings["limit"], settings["engine"]["options"], settings["algorithm"], settings["A"], rules

    assert launched() == ({"tc": "10+0.1"}, {"Threads": 1, "Hash": 8}, "adaptive", 200, (4, 0))
    options = {"Threads": 1, "hash": 64, "Move Overhead": 5}
    assert launched("--preset", "long-tc") == ({"nodes": 25_000}, options, "rspsa", 200, (4, 0))
    flags = ["--movetime", 50, "--option", "THREADS=2", "--algorithm", "spsa", "-A", 7, "--no-adjudication"]
    options = {"THREADS": 2, "hash": 64, "Move Overhead": 5}
    assert launched("--preset", "Long TC", *flags) == ({"movetime": 50}, options, "spsa", 7, (0, 0))
    assert 'no preset "stc". It has "Long TC"' in refusal("run", "create", "--preset", "stc")
    monkeypatch.setenv("THETATUNE_NO_CONFIG", "1")
    assert "thetatune init" in refusal("run", "create", "--preset", "long-tc")


@pytest.mark.parametrize(
    ("kind", "lower", "flags", "left"),
    [
        ("test", {"sprt": "0,5"}, {"pairs": 10}, {}),
        ("tune", {"sprt": "0,5"}, {"pairs": 10}, {"sprt": "0,5"}),
        ("tune", {"sprt": "0,5", "pairs": 9}, {"verify": 0}, {"pairs": 9}),
        ("tune", {"book": "a", "plies": 8}, {"book": "b"}, {}),
        ("tune", {"git": "u", "make": {"A": "1"}, "engine": "e"}, {"binary": ["b"]}, {"engine": "e"}),
        ("tune", {"git": "u", "engine": "e"}, {"engine": "other"}, {}),
        ("tune", {"git": "u", "engine": "e"}, {"engine": "other", "commit": "c"}, {"git": "u"}),
        ("test", {"git": "u", "base": "main"}, {"base-engine": "old"}, {"git": "u"}),
        ("test", {"git": "u", "base": "main", "engine": "e"}, {"engine": "e", "base-engine": "old"}, {}),
        ("test", {"base-options": {"Hash": 1, "B": 2}}, {"options": {"hash": 3}}, {"base-options": {"B": 2}}),
    ],
)
def test_a_flag_replaces_what_it_contradicts(kind, lower, flags, left):
    assert under_flags([lower], flags, RunKind(kind)) == left


@pytest.mark.parametrize("command", Command)
def test_every_key_is_a_flag_and_is_in_the_manual(command):
    found = typer.main.get_command(build_app(command.value.split()[0]))
    for word in command.value.split():
        found = found.commands[word]
    flags = {flag.opts[0] for flag in found.params}
    assert {key.flag or f"--{name}" for name, key in KEYS.items() if command in key.commands} <= flags
    manual = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert [name for name in KEYS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('# make_dir\n\nmake_dir = "src"', 'line 3: "make_dir" is an unknown key. Did you mean make-dir?'),
        ('options = [\n"bok=1",\n]\n[presets.stc]\ntc = "1"\n\n[presets.ltc]\nbok = [\n1]', 'line 8: "bok" is an unk'),
        ("[presets]\nstc = { tc = 1, nods = 5 }", 'line 2: "nods"'),
        ('engine = "e"\r\n[preset.stc]\r\ntc = "1"', 'line 2: "preset" is an unknown key. Did you mean presets?'),
        ('[tune]\n\nserver = "http://127.0.0.1"', "line 3: server belongs at the top"),
        ('token = "tt_secret"', 'line 1: "token" is unknown. The file holds no secrets'),
        ('server = "http://me:tt_secret@127.0.0.1"', "line 1: server: The server's address must not hold"),
        ('[test]\nalgorithm = "spsa"', "line 2: algorithm doesn't apply to a test"),
        ('tc = "1"\nnodes = 5', "line 2: give tc or nodes, not both"),
        ('\ntc = "soon"', 'line 2: tc: "soon" is no time control'),
        ("\ntc = 10+0.1", "line 2: this isn't valid TOML"),
        ('book = "C:\\Users\\me"', "single quotes"),
        ("pairs = true", "line 1: pairs: "),
        ("sprt = [5, 0]", "elo0 must be below elo1"),
        ("options = { Hash = [1] }", "line 1: options: give a number"),
        ('make = { A = "$(x)" }', "line 1: make: "),
        ('make-target = "a b"', "one plain word"),
        ('base = "--upload-pack=x"', "line 1: base: give a branch"),
        ("presets = 1", 'line 1: "presets" must be a table'),
        pytest.param("a = " + "[" * 5000, "isn't valid TOML", id="nested"),
        pytest.param("#" * 70_000, "too large", id="large"),
    ],
)
def test_a_mistake_is_refused_with_its_line(folder, text, named):
    write(text)
    with pytest.raises(ThetatuneError) as refused:
        find_project_file()
    assert str(refused.value).startswith(str(folder / FILE_NAME))
    assert named in str(refused.value)
    assert "tt_secret" not in str(refused.value)


@pytest.fixture
def listener():
    """A server that asks for a token, and records each request's method and token."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.heard.append((self.command, self.headers["Authorization"]))
            self.rfile.read(int(self.headers["Content-Length"] or 0))
            self.send_response_only(401)
            self.end_headers()

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.heard, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("source", ["variable", "data folder"])
def test_no_secret_goes_to_the_files_server_before_the_user_agrees(folder, listener, monkeypatch, source):
    if source == "variable":
        monkeypatch.setenv("THETATUNE_TOKEN", "mine")
    else:
        (data_folder() / ADMIN_TOKEN_FILE).write_text("mine")
    write(f'server = "{listener.url}"\n{SETTINGS}')
    for command in (["run", "list"], ["run", "create"], ["run", "stop", 1], ["account", "login", "me"]):
        assert f"wants to send your token to {listener.url}" in refusal(*command, stdin="password\n")
    assert listener.heard == [("GET", None)]
    assert "may not send" in succeed("trust", "--show")
    succeed("trust")
    assert "refused the token" in refusal("run", "stop", 1)
    assert listener.heard[-1] == ("POST", "Bearer mine")
    write(f'server = "{listener.url}/other"')
    assert "wants to send" in refusal("run", "stop", 1)
    write(f'server = "{listener.url}"')
    succeed("trust", "--forget")
    assert "wants to send" in refusal("run", "stop", 1)
    assert "refused the token" in refusal("run", "stop", 1, "--server", listener.url)


def test_a_public_server_is_read_without_asking_and_a_terminal_is_asked_once(api, folder, monkeypatch):
    run = api.launch()
    monkeypatch.delenv("THETATUNE_SERVER")
    write(f'server = "{api.url}"')
    assert as_json("run", "list")["total"] == 1
    monkeypatch.setattr(trust, "_has_terminal", lambda: True)
    assert "Nothing was done" in refusal("run", "pause", run["id"], stdin="n\n")
    assert api.run(run)["status"] == "active"
    assert "Do you agree?" in invoke("run", "pause", run["id"], stdin="y\n").err
    assert api.run(run)["status"] == "paused"
    assert invoke("run", "resume", run["id"]).err == ""


@pytest.mark.parametrize(
    ("command", "line", "wish"),
    [
        ("run create", 'book = "../private"', "read and upload"),
        ("run create", 'network = "link"', "read and upload"),
        ("run create", 'network = ".git/config"', "read and upload"),
        ("run test", 'base-network = "~/private"', "read and upload"),
        ("run create", 'git = "../other"', "look up commits in"),
        ("tune", "engine-path = \"sh -c 'touch ran'\"", "run sh -c"),
        ("match", f"engine-path = '{sys.executable}'", "run "),
        ("match", 'engine-dir = ".."', "start the engine in"),
        ("tune", 'options = { "Debug Log File" = "notes" }', "set the option"),
    ],
)
@pytest.mark.skipif(os.name == "nt", reason="needs links")
def test_a_file_reaches_nothing_outside_its_project_unasked(folder, command, line, wish):
    (folder.parent / "private").write_text("secret")
    (folder / "link").symlink_to(folder.parent / "private")
    write(line)
    assert f"wants to {wish}" in refusal(*command.split())
    assert not (folder / "ran").exists()


@pytest.mark.slow
def test_tune_takes_the_projects_engine_and_resumes_with_the_runs_own_settings(folder):
    engine = fake_engine(folder, score=900)
    write(f'engine-path = "./{engine.name}"\nparams = "params.txt"\npairs = 1\nverify = 0\ndepth = 1')
    machine = ["--port", 0, "--concurrency", 1]
    run = as_json("tune", *machine)
    assert (run["status"], run["pairs"], run["limit"]) == ("finished", 1, {"depth": 1})
    assert as_json("tune", "--resume", run["id"], *machine)["id"] == run["id"]
    engine.unlink()
    assert "Build it" in refusal("tune")
    write("")
    assert (invoke("tune").code, refusal("tune")) == (2, "Error: Missing option '--engine'.")
