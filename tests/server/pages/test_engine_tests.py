"""A test of one engine against another: its form, its page and its row in the list."""

import os
import subprocess

import pytest

from tests.repositories import Repository
from tests.server.runs.test_stages import finish, flag_every_worker, refuse_next_stage, staged
from tests.serving import ADMIN_TOKEN
from tests.system import require
from tests.visiting import Page, Visitor
from thetatune_server.settings import sqlite_url

SPRT = {"elo0": 0, "elo1": 50}
MARKUP = "<script>alert(1)</script>"


def winning(pair):
    return [1, pair["k"] % 3 / 2]


def losing(pair):
    return [0, pair["k"] % 3 / 2]


@pytest.fixture
def repository(tmp_path):
    repository = Repository(tmp_path / "repository")
    repository.commit("The main line\n\nBench: 1,000")
    for branch, bench in (("first", 2000), ("second", 3000)):
        repository.git("switch", "--create", branch, "main")
        repository.commit(f"{MARKUP} {branch}\n\nBench: {bench}")
    return repository


@pytest.mark.slow
def test_a_branch_is_tested_against_main_and_launched_again_with_only_the_branch_changed(site, repository):
    admin = Visitor(site.url).log_in()
    typed = {"engine.name": "engine", "engine.git.url": repository.url, "engine.git.commit": "first"}
    typed |= {"engine.git.target": "build", "engine.options": "Threads=1 Hash=16", "base.git.commit": "main"}
    typed |= {"base.options": "hash=8", "sprt.elo0": "[-1.75, 0.25]", "limit.tc": "8s+0.08s"}
    page = admin.submit(admin.open("/launch", kind="test"), typed)
    first = site.ok("GET", page.path)
    assert (first["kind"], first["name"], first["limit"]) == ("test", "first", {"tc": "8+0.08"})
    assert (first["engine"]["bench"], first["base"]["bench"]) == (2000, 1000)
    assert (first["base"]["options"], first["base"]["git"]["target"]) == ({"Threads": 1, "hash": 8}, "build")
    assert (first["settings"]["sprt"]["elo0"], first["settings"]["sprt"]["elo1"]) == (-1.75, 0.25)
    assert "engine first against main" in page.one(id="run-header").text
    assert f"{MARKUP} first" in page.one(id="engine").text and "<script>alert" not in page.reply.text

    second = site.ok("GET", admin.submit(admin.open("/launch", again=1), {"engine.git.commit": "second"}).path)
    assert (second["name"], second["engine"]["bench"]) == ("second", 3000)
    assert second["engine"]["git"]["commit"] == repository.git("rev-parse", "second")
    others = [run["settings"] | {"name": "", "engine": None, "seed": 0} for run in (first, second)]
    assert others[0] == others[1]

    unchecked = site.ok("GET", admin.submit(admin.open("/launch", again=1), {"name": "", "no_bench": "on"}).path)
    assert (unchecked["engine"]["bench"], unchecked["base"]["bench"]) == (None, None)
    assert admin.open("/launch", again=unchecked["id"]).form().values()["no_bench"]
    refused = admin.submit(admin.open("/launch", again=1), {"base.git.commit": "gone"}, status=422)
    assert "no branch or tag gone" in refused.one(id="base.git.commit-hint").text


def test_a_bench_and_a_label_stay_with_their_commit(site):
    git = {"url": "https://github.com/team/engine", "commit": "a" * 40, "ref": "patch", "subject": "Prune more"}
    base = {"name": "old", "bench": 7, "options": {"Hash": 2}}
    original = site.launch_test(engine={"name": "engine", "git": git, "bench": 5}, base=base)
    admin = Visitor(site.url).log_in()
    same = site.ok("GET", admin.submit(admin.open("/launch", again=1), {"name": "patch", "seed": 1}).path)
    assert (same["settings"], same["commits"]) == (original["settings"], original["commits"])
    moved = site.ok("GET", admin.submit(admin.open("/launch", again=1), {"engine.git.commit": "b" * 40}).path)
    assert (moved["engine"]["bench"], moved["base"]["bench"], moved["commits"]) == (None, 7, {})

    refused = admin.submit(admin.open("/launch", again=1), {"engine.git.commit": "patch"}, status=422)
    assert "--allow-repository" in refused.refusal
    typed = {"engine.name": "engine", "engine.git.url": "nowhere", "engine.git.commit": "a", "base.git.commit": "b"}
    assert "base" not in admin.submit(admin.open("/launch", kind="test"), typed, status=422).refusal


def test_the_curl_command_launches_the_same_test_as_the_form(site):
    require("curl")
    admin = Visitor(site.url).log_in()
    typed = {"source": "name", "engine.name": "new", "base.name": "old", "seed": "1", "limit.tc": "MT=50"}
    values = admin.open("/launch", kind="test").form().values() | typed
    preview = Page(admin.post("/launch/preview", data=values))
    assert "about 21,000 pairs" in preview.one(id="duration").text  # fishtest's 1,046,535 / 5² games
    env = {"PATH": os.environ["PATH"], "THETATUNE_TOKEN": ADMIN_TOKEN}
    subprocess.run(["sh", "-c", preview.one(id="curl").raw_text], env=env, check=True, capture_output=True)
    admin.submit(admin.open("/launch", kind="test"), typed)
    by_curl, by_form = (site.ok("GET", f"/runs/{number}")["settings"] for number in (1, 2))
    assert by_curl == by_form and (by_form["name"], by_form["limit"]) == ("new against old", {"movetime": 50})
    assert "--engine new=/path/to/engine --engine old=" in admin.open("/workers").one(id="join-line").text


@pytest.mark.slow
def test_a_passed_test_shows_its_result_and_offers_a_longer_one(site):
    url = "https://github.com/team/engine"
    engine, base = ({"name": "engine", "git": {"url": url, "commit": digit * 40}} for digit in "ab")
    run = site.launch_test(engine=engine, base=base, sprt=SPRT, pairs=None)
    offer, admin = {"repositories": [url]}, Visitor(site.url).log_in()
    site.report(site.lease(3, **offer), winning)
    early = admin.open("/runs/1")
    assert "Too early to say" in early.one(id="headline").text and "too few pairs" in early.one(id="result").text
    site.report(site.lease(18, **offer), lambda pair: [0.5, pair["k"] % 3 / 2])
    assert "more games to expect" in admin.open("/live/runs/1").one(id="run-header").text

    site.play_out(winning, pairs=10, **offer)
    page, match = admin.open("/runs/1"), site.run(run)["verification"]
    assert page.one(id="run-header").one(**{"class": "status passed"}).text == "Passed"
    assert f"+{match['elo']:.1f} Elo" in page.one(id="headline").text and "At 10+0.1" in page.one(id="headline").text
    assert f"Penta | {match['pentanomial']}\n{site.url}/runs/1" in page.one(id="commit-message").raw_text
    assert page.all("a", href=f"{url}/compare/{'b' * 40}...{'a' * 40}")
    assert f"{match['wins']} – {match['draws']} – {match['losses']}" in page.one(id="worker-1").text
    assert "Test at" not in Visitor(site.url).open("/runs/1").text

    longer = site.ok("GET", admin.submit(page, action="/runs/1/longer").path)
    assert (longer["limit"], longer["forked_from"], longer["base"]) == ({"tc": "60+0.6"}, 1, run["base"])
    for other in ("fork", "edit", "stop", "delete", "extend", "log", "workers", "workers/1/purge"):
        admin.open(f"/runs/1/{other}")
    assert admin.open("/runs/1/verify", 409).one("main").all("a", href="/runs/1")
    admin.open("/live/runs/1/curves", 404)
    tune = site.launch()
    assert admin.post(f"/runs/{tune['id']}/longer", data={"csrf": admin.csrf}).status_code == 409


def test_the_list_tells_outcomes_apart_filters_by_kind_and_says_why_a_run_is_stuck(site):
    for games, pairs in ((winning, None), (losing, None), (lambda pair: [0.5, pair["k"] % 3 / 2], 21)):
        site.launch_test(sprt=SPRT, pairs=pairs)
        site.play_out(games, pairs=10)
    site.launch(engine={"name": "rare"})
    visitor = Visitor(site.url)

    def statuses(**query):
        return [cell.text for cell in visitor.open("/", **query).all("td", **{"class": "state"})]

    assert statuses(kind="test") == ["Undecided", "Failed", "Passed"]
    assert (statuses(kind="tune"), len(statuses())) == (["Active"], 4)
    assert site.ok("GET", "/runs/4")["stuck"]["text"] in visitor.open("/").one(id="run-4").text


def test_a_match_on_a_tiny_book_warns_first_and_shows_no_elo(site):
    book = site.upload_book(["rnbqkbnr/pppp1ppp/8/4p3/4P3/8/PPPP1PPP/RNBQKBNR w KQkq -"])
    admin = Visitor(site.url).log_in()
    typed = {
        "source": "name",
        "engine.name": "engine",
        "check": "match",
        "pairs": "60",
        "limit.tc": "D=3",
        "book": book,
    }
    form = admin.open("/launch", kind="test")
    warnings = Page(admin.post("/launch/preview", data=form.form().values() | typed)).one(id="warnings").text
    assert "The book has 1 opening" in warnings and "are the same" in warnings
    admin.submit(form, typed)
    site.play_out((1, 1))
    page = admin.open("/runs/1")
    assert "count only the other 1" in page.one(id="verification").text
    assert "Too few pairs to say" in page.one(id="headline").text and "±" not in page.text + admin.open("/").text


def test_a_disputed_result_is_marked_wherever_it_is_shown_until_a_purge(site):
    run, admin = site.launch_test(pairs=300), Visitor(site.url).log_in()
    honest, liar = (site.account(name, scope="worker") for name in ("honest", "liar"))
    for _ in range(3):
        honest.report(honest.lease(50), lambda pair: [0.5, pair["k"] % 3 / 2])
        liar.report(liar.lease(50), (1, 1))
    page, dispute = admin.open("/runs/1"), site.run(run)["verification"]["disputed"]
    assert dispute in page.one(id="advice").text and "disputed" in page.one(id="commit-message").text
    for shown in (page.one(id="headline"), admin.open("/").one(id="run-1")):
        assert "Disputed" in shown.text and not shown.all(**{"class": "gain"})

    form = admin.open("/runs/1/workers/2/purge")
    assert "150 results of 300" in form.text
    purged = admin.submit(form)
    assert "Disputed" not in purged.text and "150 of 300 pairs" in purged.one(id="run-header").text


def test_a_flagged_workers_results_are_not_shown_as_a_gain(site, tmp_path):
    site.launch_test(pairs=60)
    site.report(site.lease(30), winning)
    visitor = Visitor(site.url)
    assert visitor.open("/runs/1").one(id="headline").all(**{"class": "gain"})
    flag_every_worker(sqlite_url(tmp_path))
    site.act({"id": 1}, "stop")
    page = visitor.open("/runs/1")
    for shown in (page.one(id="headline"), visitor.open("/").one(id="run-1")):
        assert "Flagged worker" in shown.text and not shown.all(**{"class": "gain"})
    assert "Note | a flagged worker's results count" in page.one(id="result").text


def test_a_passed_stage_says_that_its_commit_message_will_change(site):
    finish(site, staged(site))
    assert "A later stage hasn't ended" in Visitor(site.url).open("/runs/1").one(id="result").text


def test_the_list_sets_a_command_in_a_runs_reason_as_code(site, tmp_path):
    refuse_next_stage(site, sqlite_url(tmp_path))
    assert Visitor(site.url).open("/").one(id="run-1").one("code").text == "run resume 1"


def test_two_sides_at_one_commit_offer_no_diff(site):
    engine = {"name": "engine", "git": {"url": "https://github.com/team/engine", "commit": "a" * 40}}
    site.launch_test(engine=engine, base=engine | {"options": {"Hash": 2}})
    assert "Diff" not in Visitor(site.url).open("/runs/1").one(id="run-header").text


def test_an_error_about_both_bounds_is_shown_beside_them(site):
    admin = Visitor(site.url).log_in()
    typed = {"source": "name", "engine.name": "engine", "sprt.elo1": "-3"}
    refused = admin.submit(admin.open("/launch", kind="test"), typed, status=422)
    assert refused.all("a", href="#sprt") and "elo0 must be below elo1" in refused.one(id="sprt").text
