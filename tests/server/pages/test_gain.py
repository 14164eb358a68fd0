"""A tune's gain on its page and in the list: the estimate, its limit, its shares and the lean values."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import make_url

from tests.visiting import Visitor
from thetatune.parameters import Parameter, ParameterType
from thetatune_server.dashboard.panels.digits import Digits
from thetatune_server.settings import sqlite_url

PARAMS = [{"name": f"p{index}", "start": 100, "min": 0, "max": 400} for index in range(9)]


def favouring_p7(pair):
    lead = pair["plus"][7] - pair["minus"][7]
    return [1 if lead > 0 else 0, pair["k"] % 3 / 2]


@pytest.fixture
def run(site):
    run = site.launch(params=PARAMS, pairs=800, check_share=0.05)
    site.play_out(favouring_p7)
    return site.run(run)


def test_the_estimate_is_the_headline_until_a_verification_takes_its_place(site, run):
    admin, estimate = Visitor(site.url).log_in(), f"+{run['gain']['elo']:.1f}"
    headline = admin.open("/runs/1").one(id="headline").text
    assert f"{estimate} Elo Estimate At depth 1" in headline and "42 pairs of check games" in headline
    assert estimate in (row := admin.open("/").one(id="run-1").text) and "estimate at depth 1" in row
    curves = admin.get("/live/runs/1/curves").json()
    assert len(curves["gain"]) == len(curves["pairs"]) and curves["gain"][-1] == pytest.approx(run["gain"], abs=0.01)

    admin.submit(admin.open("/runs/1/verify"), {"pairs": 30, "lean": "on"})
    site.play_out(favouring_p7)
    page, measured = admin.open("/runs/1"), site.run(run)["verification"]["elo"]
    assert page.one(id="headline").one(**{"class": "answer"}).text.startswith(f"+{measured:.1f} Elo ±")
    assert "Measured at depth 1: the lean values" in page.one(id="headline").text
    assert "verified at depth 1" in admin.open("/").one(id="run-1").text

    admin.submit(admin.open(page.one(id="advice").all("a")[0].attributes["href"]))
    assert site.run(run)["verification"].items() >= {"limit": {"depth": 4}, "lean": True}.items()


@pytest.mark.slow
def test_parameters_are_ordered_by_their_share_and_a_fork_can_take_the_lean_values(site, run):
    admin = Visitor(site.url).log_in()

    def names(**query):
        return [row.one("th").text for row in admin.open("/runs/1", **query).one(id="parameter-rows").all("tr")[1:]]

    by_share = [p["name"] for p in sorted(run["params"], key=lambda p: -p["gain_share"])]
    assert names() == by_share and by_share[0] == "p7"
    assert set(names(verdict="lean")) == {p["name"] for p in run["params"] if p["lean_value"] != p["start"]}
    assert set(names(verdict="unseen")) == {p["name"] for p in run["params"] if p["unseen"]}
    shares = [cell.text for cell in admin.open("/runs/1").one(id="sources").all("td", **{"class": "number"})]
    assert len(shares) == 6 and sum(int(share.rstrip("%")) for share in shares) == 100

    for path, query, start in (("/runs/1/fork", {"lean": True}, "lean_value"), ("/launch", {"again": 1}, "start")):
        new = site.ok("GET", admin.submit(admin.open(path, **query)).path)
        assert [p["start"] for p in new["params"]] == [p[start] for p in run["params"]]
        assert (new["algorithm"], new["settings"]["check_share"]) == ("spsa", 0.05)


@pytest.mark.slow
def test_a_tune_that_has_shown_no_gain_has_no_shares_of_one(site):
    site.launch(params=PARAMS, pairs=300)
    site.play_out(lambda pair: [0.5, pair["k"] % 3 / 2])
    page = Visitor(site.url).open("/runs/1")
    assert not page.all(id="sources") and "Gain share" not in page.text
    assert not page.one(id="headline").all(**{"class": "gain"})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"pairs": 1500, "check_share": 0.1}, "Expect it after about 590 pairs"),
        ({"pairs": 100, "check_share": 0.1}, "too short"),
        ({"pairs": 1500}, "plays no check games"),
    ],
)
def test_the_page_says_when_to_expect_an_estimate(site, settings, said):
    site.launch(params=PARAMS, **settings)
    assert said in Visitor(site.url).open("/runs/1").one(id="headline").text


def test_a_tune_without_checks_shows_its_shares_and_its_landscape(site):
    held = {"name": "held", "start": 1, "min": 0, "max": 2, "c_end": 0}
    site.launch(params=[*PARAMS[:7], {**PARAMS[7], "max": 110, "c_end": 10}, PARAMS[8], held], pairs=300)

    def ten_elo_for_each_step_of_p7(pair):
        chance = 1 / (1 + 10 ** ((pair["minus"][7] - pair["plus"][7]) / 40))
        return (np.random.default_rng(pair["k"]).random(2) < chance).astype(float).tolist()

    site.play_out(ten_elo_for_each_step_of_p7)
    page = Visitor(site.url).open("/runs/1")
    assert page.one(id="sources").all("th")[0].text == "p7"
    first, *others = page.one(id="landscapes").all("figure")
    assert first.text.startswith("p7") and "max 110" in first.text and len(others) == 7
    heights = [float(point.split(",")[1]) for point in first.one("polyline").attributes["points"].split()]
    assert heights[0] > heights[10] + 10  # lower values are weaker, and SVG's y runs downwards
    assert len(page.one(id="parameter-rows").all("polyline")) == 9


@pytest.mark.parametrize(
    ("kind", "c_end", "uncertainty", "written"),
    [
        ("int", 0.5, 3.059, ("7", "+2", "3")),
        ("int", 0.5, 0.31, ("7", "+2", "0.3")),
        ("float", 0.5, 0.123, ("7.23", "+2.23", "0.12")),
        ("float", 0.5, 4.2, ("7", "+2", "4")),
    ],
)
def test_only_the_digits_that_mean_something_are_shown(kind, c_end, uncertainty, written):
    digits = Digits(Parameter("p", ParameterType(kind), 5, 4, 20, c_end), uncertainty)
    assert (digits.value(7.234), digits.change(7.234), digits.error()) == written


def test_a_tune_that_was_begun_without_estimates_has_no_chart_of_them(site, tmp_path):
    site.launch(params=PARAMS, pairs=60)
    site.report(site.lease(8))
    with closing(sqlite3.connect(make_url(sqlite_url(tmp_path)).database)) as db, db:
        db.execute("UPDATE runs SET gain_state = NULL")
    site.play_out(favouring_p7)
    admin = Visitor(site.url).log_in()
    page = admin.open("/runs/1")
    assert all("hidden" in page.one(id=card).attributes for card in ("gain", "landscapes"))
    assert not any(admin.get("/live/runs/1/curves").json()["gain"])
    assert "no lean values" in admin.open("/runs/1/fork", 409, lean=True).text
