"""The list of runs, a run's page, its live updates and its controls."""

import numpy as np
import pytest
from sqlalchemy import text

from tests.visiting import Page, Visitor
from thetatune_server.dashboard.panels import live_updates
from thetatune_server.storage.connections import open_engine, writing

MARKUP = "<script>alert(1)</script>\"'&"


@pytest.fixture
def hide_ledger(database_url):
    """From the call on, any query of the ledger fails."""
    engine, undo = open_engine(database_url), []

    def rename(old, new):
        with writing(engine) as db:
            db.execute(text(f"ALTER TABLE {old} RENAME TO {new}"))
        undo.append((new, old))

    yield lambda: rename("ledger", "hidden")
    if undo:
        rename(*undo[0])
    engine.dispose()


def many(count):
    return [{"name": f"p{index}", "start": 100, "min": 0, "max": 400} for index in range(count)]


def favouring(column):
    return lambda pair: [1, 1] if pair["plus"][column] > pair["minus"][column] else [0, 0]


def names_in_table(page):
    return [row.one("th").text for row in page.one(id="parameter-rows").all("tr")[1:]]


@pytest.mark.slow
def test_the_list_is_searched_filtered_and_paged(api):
    visitor = Visitor(api.url)
    assert "No runs yet" in visitor.open("/").text
    runs = [api.launch(name=f"tune {number}", pairs=2, verify=30 * (number == 0)) for number in range(22)]
    api.play_out(games=(1, 1))
    api.act(runs[5], "extend", {"pairs": 6})
    api.act(runs[6], "archive")

    def listed(**query):
        return [row.one("a").text for row in visitor.open("/", **query).one(id="runs").all("tr")[1:]]

    assert listed()[:2] == ["tune 5", "tune 21"]
    assert listed(page=2) == listed(page=9) == ["tune 0"]
    assert listed(search="E 2") == ["tune 21", "tune 20", "tune 2"]
    assert (listed(show="active"), listed(show="archived")) == (["tune 5"], ["tune 6"])
    assert "2 of 8 pairs25%" in visitor.open("/").one(id="run-6").text
    elo = api.run(runs[0])["verification"]["elo"]
    assert f"+{elo:.1f}" in visitor.open("/", page=2).one(id="run-1").text
    assert "No run matches" in visitor.open("/", search="%").text

    assert "There is no run 99" in visitor.open("/runs/99", 404).one("main").text
    assert "page" in visitor.open("/", 422, page="x").one("main").text
    assert "no page at this address" in visitor.open("/nowhere", 404).text
    assert visitor.get("/api/v1/nowhere").json() == {"detail": "Not Found"}


@pytest.mark.slow
def test_a_runs_page_says_what_moved_keeps_text_as_text_and_needs_no_ledger(api, hide_ledger):
    params = many(30)
    params[27] |= {"name": MARKUP, "max": 110, "c_end": 20}
    params[3] |= {"c_end": 0}
    run = api.launch(
        name=MARKUP, params=params, pairs=600, engine={"name": "engine", "options": {MARKUP + "!": MARKUP}}
    )
    volunteer = api.account("vic", scope="worker")
    lease = volunteer.lease(worker=MARKUP)
    volunteer.ok("POST", f"/leases/{lease['id']}/problem", {"message": f"make failed\n{MARKUP}", "blames_run": False})
    api.play_out(favouring(27), pairs=64)
    shown = api.run(run)["params"][27]
    hide_ledger()

    admin = Visitor(api.url).log_in()
    page = admin.open("/runs/1")
    assert page.one("h1").text == MARKUP
    assert names_in_table(page)[0] == MARKUP and len(names_in_table(page)) == 24
    assert f"100 {shown['value']:.0f} +10" in page.one(id="row-27").text and "At a bound" in page.one(id="row-27").text
    for said in ("Pressed against a bound", "1 of 29 parameters stands out", "Not verified", "Raise that bound"):
        assert said in page.one(id="answers").text
    assert page.one(id="workers").one("pre").text == MARKUP

    assert names_in_table(admin.open("/runs/1", search="P2", verdict="", sort="name", order="down"))[:2] == [
        "p29",
        "p28",
    ]
    assert names_in_table(admin.open("/runs/1", verdict="held")) == ["p3"]
    assert names_in_table(admin.open("/runs/1", sort="order", page=2))[0] == "p24"
    for rows, expected in (("7,2,9,4,5,6", "p7"), ("7,2,9,4,5,99", "p24")):
        assert names_in_table(admin.open("/live/runs/1", sort="order", page=2, rows=rows))[0] == expected
    assert admin.get("/live/runs/1/curves").json()["parameters"][27]["name"] == MARKUP

    others = ("fork", "edit", "stop", "log", "workers", "workers/1/purge")
    for path in ("/", "/workers", "/live/runs/1", "/runs/1", *(f"/runs/1/{other}" for other in others)):
        page = admin.open(path)
        assert "<script>alert" not in page.reply.text, path
        assert all(script.attributes["src"].startswith("/static/") for script in page.all("script")), path


def test_a_live_update_is_empty_until_something_changes(api):
    run, admin = api.launch(), Visitor(api.url).log_in()
    version = admin.open("/runs/1").one(**{"data-run": "1"}).attributes["data-version"]

    def update():
        nonlocal version
        reply = admin.get("/live/runs/1", params={"version": version})
        version = reply.headers["Thetatune-Version"]
        return Page(reply)

    for change, said in (
        (lambda: api.report(api.lease(3)), "3 of 20 pairs"),
        (lambda: api.act(run, "pause"), "Paused"),
        (lambda: api.ok("PATCH", "/runs/1", {"name": "renamed"}), "renamed"),
    ):
        assert 204 in (update().status, update().status)  # the clock alone may bring one
        change()
        assert said in update().one(id="run-header").text
    assert "Resume" in admin.open("/live/runs/1").text
    assert "Resume" not in Visitor(api.url).open("/live/runs/1").text


@pytest.mark.parametrize(("losses", "lopsided"), [(2, True), (40, False)])
def test_a_lopsided_interval_is_given_by_its_ends(site, losses, lopsided):
    run = site.launch_test(pairs=100)
    site.play_out(lambda pair: (0, 0) if pair["k"] < losses else (1, 1))
    match, shown = site.run(run)["verification"], Visitor(site.url).open("/").one(id="run-1").text
    assert (f"({match['elo_low']:+.1f} to {match['elo_high']:+.1f})" in shown, "±" in shown) == (lopsided, not lopsided)


def test_viewers_of_a_busy_run_share_its_panels_but_keep_their_own_rights_and_forms(api, monkeypatch):
    monkeypatch.setattr(live_updates, "_BUSY_SECONDS", 10**9)
    api.account("tina", role="tuner").launch(pairs=10_000, max_pairs_out=5000)
    api.account("other", role="tuner")
    lease = api.lease(2000)
    first, second, owner, other = (Visitor(api.url).log_in(name) for name in (None, None, "tina", "other"))
    assert "0 of 10,000 pairs" in first.open("/live/runs/1").text
    api.report(lease, pairs=lease["pairs"][:3])
    shared = second.open("/live/runs/1")
    assert "0 of 10,000 pairs" in shared.text
    assert "Pause" in owner.open("/live/runs/1").text
    assert "Pause" not in other.open("/live/runs/1").text + Visitor(api.url).open("/live/runs/1").text
    second.submit(shared, action="/runs/1/pause")
    assert "Resume" in first.open("/live/runs/1").text


@pytest.mark.slow
def test_chart_data_is_the_history_and_a_large_run_gives_those_that_moved_most(api):
    run, visitor = api.launch(params=many(1001), pairs=900), Visitor(api.url)
    api.play_out(favouring(1000), pairs=64)
    history = api.show(run, "history", parameter="p1000", bands=True)

    overview = visitor.get("/live/runs/1/curves").json()
    assert len(overview["parameters"]) == 200 and overview["parameters"][-1]["name"] == "p1000"
    assert overview["signal"][-1] > 1 > np.abs(overview["signal"][:-1]).max()
    assert overview["pairs"] == history["pairs"][:: overview["every"]] and overview["every"] > 1

    one = visitor.get("/live/runs/1/curves", params={"columns": "1000", "since": 890}).json()
    assert one["pairs"] == list(range(890, 901)) and "parameters" not in one
    for ours, theirs, start in (("change", "values", 100), ("probe", "c_k", 0), ("band", "chance", 0)):
        assert np.allclose(start + 20 * np.array(one[ours][0]), np.ravel(history[theirs][-11:]), atol=0.002)
    assert visitor.get("/live/runs/1/curves", params={"columns": "1001"}).status_code == 422


@pytest.mark.slow
def test_the_advice_follows_from_the_verification_and_the_workers(api):
    visitor = Visitor(api.url)

    def answers(run):
        return visitor.open(f"/runs/{run['id']}").one(id="answers").text

    for games, pairs, said in (
        ((1, 0.5), 40, "beat the start"),
        ((0, 0.5), 40, "lost to the start"),
        ((1, 0), 40, "too short to tell. Every pair was level"),
        ((1, 1), 1, "too short to tell"),
    ):
        run = api.launch(pairs=2, verify=pairs)
        assert "Too early to say" in answers(run) and "Nobody is playing" in answers(run)
        api.play_out(games)
        assert said in answers(run)
    assert "Too early to say" in answers(run) and "too early" in visitor.open("/").one(id="run-4").text
    assert "Elo, 95%– LOS–" in visitor.open("/runs/4").one(id="verification").text
    run = {"id": 1}
    api.act(run, "extend", {"pairs": 2000})
    assert "Stale" in answers(run)

    volunteer = api.account("vic", scope="worker")
    for _ in range(12):
        for worker in ("one", "two", "three"):
            volunteer.report(volunteer.lease(20, worker), lambda pair: [pair["k"] % 3 / 2, 0.5])
        if lease := volunteer.lease(20, "pusher"):
            volunteer.report(lease, favouring(0))
    flagged = api.show(run, "workers")[0]
    assert flagged["name"] == "pusher" and "Purge them, or readmit it" in answers(run)
    assert flagged["flag"] in visitor.open(f"/runs/{run['id']}").one(id=f"worker-{flagged['worker_id']}").text


def test_nobody_is_told_to_wait_for_a_verification_that_nobody_plays(api, wait):
    api.launch(pairs=1, verify=1)
    api.report(api.lease())
    assert "Wait for the verification" in Visitor(api.url).open("/runs/1").text
    wait(86400)
    said = Visitor(api.url).open("/runs/1").text
    assert "Nobody is playing" in said and "Wait for" not in said


@pytest.mark.slow
def test_an_owner_controls_a_run_from_its_page(api):
    run, admin = api.launch(pairs=10), Visitor(api.url).log_in()
    api.report(api.lease(4, "good"))
    api.report(api.lease(3, "bad"), (1, 1))

    def press(action):
        return admin.submit(admin.open("/runs/1"), action=f"/runs/1/{action}")

    def answer(question, typed=None, status=200):
        assert admin.open("/runs/1").all("a", href=f"/runs/1/{question}")
        return admin.submit(admin.open(f"/runs/1/{question}"), typed, status=status)

    assert "Paused" in press("pause").one(id="run-header").text
    press("resume")
    refused = answer("extend", {"pairs": "lots"}, 422)
    assert refused.form().values()["pairs"] == "lots" and "pairs" in refused.refusal
    answer("extend", {"pairs": "1,000"})
    answer("edit", {"name": "renamed", "priority": -2, "weight": 0.5})
    assert api.run(run).items() >= {"name": "renamed", "priority": -2, "weight": 0.5, "pairs": 1010}.items()

    theta = api.theta(run)
    assert "purged 3 results of the worker operator/bad" in answer("workers/2/purge").one(id="workers").text
    assert api.run(run)["pairs_done"] == 4
    press("purges/1/undo")
    assert api.theta(run) == theta

    assert "elo0 must be below elo1" in answer("verify", {"check": "sprt", "sprt.elo0": 9}, 422).refusal
    answer("verify", {"check": "sprt", "sprt.elo1": 3, "limit_kind": "tc", "limit.tc": "60+0.6"})
    verification = api.run(run)["verification"]
    assert (verification["limit"], verification["sprt"]["test"]["elo1"]) == ({"tc": "60+0.6"}, 3)
    press("verifications/1/cancel")
    assert api.run(run)["verification"]["status"] == "cancelled"

    lease = api.lease(worker="bad")
    api.ok("POST", f"/leases/{lease['id']}/problem", {"message": "No such option.", "blames_run": False})
    assert "Left" not in press("readmit").one(id="workers").text

    assert "Verify the final values" in answer("stop").one(id="answers").text
    assert "Archived" in press("archive").one(id="run-header").text
    assert answer("delete").path == "/"
    assert "Deleted" in admin.open("/runs/1/log").text
