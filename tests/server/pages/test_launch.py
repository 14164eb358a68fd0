"""The launch form: its checks, its uploads, its curl command and forks."""

import gzip
import hashlib
import os
import subprocess

import pytest

from tests.serving import ADMIN_TOKEN
from tests.system import require
from tests.visiting import Page, Visitor

LINES = 'Margin, int, 100, 0, 400, 20, 0.002\n"It\'s $HOME `x`", float, 0.5, 0, 1, 0.05, 0.02\n'
TYPED = {"name": 'it\'s a "run" $(x)', "params": LINES, "engine.name": "engine", "pairs": "30,000", "seed": 7}
BOOK = gzip.compress(b"rnbqkbnr/pppp1ppp/8/4p3/4P3/8/PPPP1PPP/RNBQKBNR w KQkq -\n", mtime=0)


def preview(visitor, typed, path="/launch/preview"):
    return Page(visitor.post(path, data=visitor.open("/launch").form().values() | typed))


@pytest.mark.slow
def test_a_refused_launch_keeps_what_was_typed_and_uploaded(api):
    admin = Visitor(api.url).log_in()
    typed = TYPED | {"source": "binaries", "engine.options": "Hash = 4\nPonder=false\nStyle=007", "limit.tc": "soon"}
    files = {
        "upload:params": ("params.txt", f"\n{LINES}".encode("utf-16")),
        "upload:book": ("mine.epd.gz", BOOK),
        "upload:engine.binaries.linux-x86_64": ("engine", b"a binary"),
    }
    refused = admin.submit(admin.open("/launch"), typed | {"params": ""}, files=files, status=422)
    assert "'soon' is no time control" in refused.one(id="limit.tc-hint").text
    kept = {name: str(value) for name, value in typed.items()} | {"params": f"\n{LINES}"}
    assert refused.form().values().items() >= kept.items()

    assert (
        admin.submit(refused, {"limit.tc": "1+0.01", "check": "sprt", "adjudication.draw_moves": 0}).path == "/runs/1"
    )
    run = api.ok("GET", "/runs/1")
    settings = run["settings"]
    assert (run["name"], run["pairs"], run["limit"]) == (TYPED["name"], 30_000, {"tc": "1+0.01"})
    assert [parameter["name"] for parameter in run["params"]] == ["Margin", "It's $HOME `x`"]
    assert run["engine"]["options"] == {"Hash": 4, "Ponder": False, "Style": "007"}
    assert run["engine"]["binaries"] == {"linux-x86_64": hashlib.sha256(b"a binary").hexdigest()}
    assert settings["book"] == hashlib.sha256(BOOK).hexdigest()
    assert (settings["sprt"]["elo1"], settings["adjudication"]["draw_moves"]) == (5, 0)

    for wrong, files, said in (
        ({"pairs": "nan"}, None, "pairs:"),
        ({"engine.options": "Hash"}, None, "NAME=VALUE"),
        ({"engine.options": "margin=1"}, None, "also a parameter"),
        ({"source": "git", "engine.git.url": "https://git.invalid/e"}, None, "engine.git.commit: give the"),
        ({"source": "binaries"}, None, "engine.binaries"),
        ({"params": "Margin, int, 500, 0, 400, 20, 0.002"}, None, "line 1"),
        ({"name": "a\x00b"}, None, "control character"),
        ({}, {"upload:book": ("bad.epd", b"no position\n")}, "book: bad.epd"),
    ):
        assert said in admin.submit(admin.open("/launch"), TYPED | wrong, files=files, status=422).refusal
    assert admin.post("/logout", data={"csrf": admin.csrf, "filler": "x" * 2**20}).status_code == 413
    assert api.ok("GET", "/runs", kind="all")["total"] == 1


@pytest.mark.slow
def test_the_preview_reads_the_parameters_and_expects_a_duration(api, wait):
    admin = Visitor(api.url).log_in()
    assert "2 parameters" in preview(admin, TYPED).one(id="checked").text
    problems = preview(admin, {"params": f"{LINES}Bad, int, 9, 0, 5, 1, 0.002"}).one(id="checked").all("li")
    assert [problem.one("a").text for problem in problems] == ["Line 3"]
    assert "adaptive" in preview(admin, TYPED, "/launch/plan").one("table").text
    assert "draw_rate" in preview(admin, TYPED | {"draw_rate": 2}, "/launch/plan").text

    def duration(**typed):
        return (
            preview(admin, TYPED | {"check": "none", "check_share": "", "pairs": 1200} | typed).one(id="duration").text
        )

    assert "No worker is here" in duration()
    api.lease(cores=16)
    assert "About 1 h 8 min" in duration()  # 2,400 games of 27.2 s on 16 cores
    assert "About 1 h 15 min" in duration(check_share=0.1)
    assert "About 2 h 16 min" in duration(**{"engine.options": "Threads=2"})
    depth = {"limit_kind": "depth", "limit.depth": 1}
    assert "Not known" in duration(**depth)
    api.launch(pairs=20)
    lease = api.lease(20)
    wait(100)
    api.report(lease)
    assert "pace that the workers here now had in run 1" in duration(**depth)
    assert "About 1 h 4" in duration(**depth)  # 20 pairs in a little over 100 s


def test_the_curl_command_launches_the_same_run_as_the_form(api):
    require("curl")
    admin = Visitor(api.url).log_in()
    typed = TYPED | {"engine.options": "Hash=4", "algorithm": "adaptive", "gamma": 0.2}
    env = {"PATH": os.environ["PATH"], "THETATUNE_TOKEN": ADMIN_TOKEN}
    subprocess.run(
        ["sh", "-c", preview(admin, typed).one(id="curl").raw_text], env=env, check=True, capture_output=True
    )
    admin.submit(admin.open("/launch"), typed)
    by_curl, by_form = (api.ok("GET", f"/runs/{number}") for number in (1, 2))
    assert (by_curl["settings"], by_curl["params"]) == (by_form["settings"], by_form["params"])


def test_an_unedited_fork_form_makes_the_same_run_as_the_api(api):
    admin = Visitor(api.url).log_in()
    git = {"url": "https://git.invalid/e", "commit": "a" * 40, "folder": "src", "variables": {"TUNE": "1"}}
    built = {"name": "engine", "options": {"Hash": 4, "Ponder": False, "Bias": 1e-7}, "git": git, "bench": 5}
    odd_names = [{"name": name, "start": 1, "min": 0, "max": 9} for name in ("# one, two", " <b>", "option name x")]
    for changes in (
        {"verify": 6, "priority": 2, "weight": 0.25, "A": 0, "adjudication": {"resign_moves": 0}},
        {"engine": built, "limit": {"tc": "40/60"}, "sprt": {"elo0": -1, "elo1": 2}, "params": odd_names},
    ):
        run = api.launch(**changes)
        if "engine" not in changes:
            api.report(api.lease(5))
        page = admin.submit(admin.open(f"/runs/{run['id']}/fork"), {"seed": 3})
        by_form, by_api = api.ok("GET", page.path), api.act(run, "fork", {"seed": 3})
        for part in ("settings", "params", "forked_from"):
            assert by_form[part] == by_api[part]


def test_an_error_is_shown_under_the_input_that_it_is_about(api):
    admin = Visitor(api.url).log_in()
    for wrong, field, said in (
        ({"pairs": "lots"}, "pairs", "integer"),
        ({"engine.options": "a: b=1\na: b=2"}, "engine.options", '"a: b" is set twice'),
        ({"engine.options": "Path=" + "x" * 1001}, "engine.options", "Path: give a number"),
        ({"params": ""}, "params", "no parameters"),
    ):
        page = admin.submit(admin.open("/launch"), TYPED | wrong, status=422)
        assert [node.attributes["name"] for node in page.all(**{"aria-invalid": "true"})] == [field]
        assert said in page.one(id=f"{field}-hint").text


@pytest.mark.slow
def test_the_form_reads_the_peers_spellings_and_chooses_adaptive(site):
    admin = Visitor(site.url).log_in()
    typed = TYPED | {"engine.options": 'Threads=1 Hash=16\n"Move Overhead=30"', "engine.bench": "4,123,356"}
    typed |= {"a_ratio": "0.1", "resign": "movecount=3 score=400", "draw": "movenumber=40 movecount=8 score=10"}
    assert "both engines agree" in preview(admin, typed).one(id="warnings").text
    assert "A = 3,000" in preview(admin, TYPED | {"A": "0.1"}).one(id="warnings").text
    for spelling, limit in (
        ({"limit.tc": "N=25000"}, {"nodes": 25000}),
        ({"limit.tc": "inf/10+0.1"}, {"tc": "10+0.1"}),
        ({"limit_kind": "movetime", "limit.movetime": "0.1s"}, {"movetime": 100}),
    ):
        settings = site.ok("GET", admin.submit(admin.open("/launch"), typed | spelling).path)["settings"]
        assert settings["limit"] == limit
    assert settings["engine"]["options"] == {"Threads": 1, "Hash": 16, "Move Overhead": 30}
    assert (settings["engine"]["bench"], settings["A"], settings["algorithm"]) == (4_123_356, 3000, "adaptive")
    assert settings["adjudication"].items() >= {"resign_score": 400, "draw_from_move": 40, "draw_score": 10}.items()

    for wrong, field in (
        ({"A": "5"}, "a_ratio"),
        ({"a_ratio": "3000"}, "a_ratio"),
        ({"resign": "moves=3"}, "resign"),
        ({"limit.tc": "N=lots"}, "limit.tc"),
        ({"limit_kind": "movetime", "limit.movetime": "0"}, "limit.movetime"),
        ({"plies": "2"}, "plies"),
    ):
        page = admin.submit(admin.open("/launch"), typed | wrong, status=422)
        assert [node.attributes["name"] for node in page.all(**{"aria-invalid": "true"})] == [field]


def test_a_pgn_book_is_cut_at_the_plies_that_it_was_uploaded_with(site):
    admin = Visitor(site.url).log_in()
    files = {"upload:book": ("games.pgn", b"1. e4 e5 2. Nf3 Nc6 *\n")}
    refused = admin.submit(admin.open("/launch"), TYPED | {"plies": 2, "pairs": "x"}, files=files, status=422)
    assert "Upload the PGN file again" in admin.submit(refused, {"pairs": 5, "plies": 3}, status=422).refusal
    admin.submit(refused, {"pairs": 5})
    assert site.lease()["pairs"][0]["opening"].startswith("rnbqkbnr/pppp1ppp/8/4p3/4P3/8/PPPP1PPP/RNBQKBNR w")
