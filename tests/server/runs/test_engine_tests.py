"""A test is a run of a second kind: one engine against another."""

import random

import pytest

from thetatune.commit_message import commit_message, diff_url
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.views import RunSummary

SPRT = {"pairs": None, "sprt": {"elo0": 0, "elo1": 20}}
REPOSITORY = "https://github.com/team/engine"


def advice(api, run):
    return [(item["kind"], item["action"]) for item in api.run(run)["advice"]]


def from_git(commit, url=REPOSITORY, **git):
    return {"name": "engine", "git": {"url": url, "commit": commit * 40, **git}}


def test_a_test_plays_its_pairs_once_each_and_is_seen_from_its_engine(api):
    run = api.launch_test(pairs=30)
    assert (run["kind"], run["status"], run["pairs"], run["params"]) == ("test", "active", 30, [])
    lease = api.lease(10)
    assert (lease["base"]["options"], lease["names"], lease["pairs"][0]["plus"]) == ({"Hash": 2}, [], [])
    assert api.ok("GET", f"/leases/{lease['id']}/parameters") == []
    engines = {"engine": {"name": "New", "sha256": "a" * 64}, "base": {"name": "Old", "sha256": "b" * 64}}
    assert [api.report(lease, **engines)["counted"] for _ in range(2)] == [10, 0]
    api.play_out()
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"]) == ("finished", 30)
    assert shown["verification"]["pentanomial"] == [0, 0, 0, 30, 0]
    assert {(engine["side"], engine["name"]) for engine in shown["engines"]} == {("engine", "New"), ("base", "Old")}
    assert "new binary" not in str(api.show(run, "events"))
    assert api.show(run, "workers")[0]["results"]["wins"] == 30
    assert api.show(run, "replay") == {"results": 30, "distinct_pairs": 30, "values": [], "agrees": True}


@pytest.mark.parametrize(
    ("scores", "decision", "advised"),
    [([0, 0.5, 1, 1], "H1", ("test_passed", "test_longer")), ([0, 0, 0.5, 1], "H0", ("test_failed", None))],
)
def test_an_sprt_plays_to_its_decision(api, scores, decision, advised):
    run, luck = api.launch_test(**SPRT), random.Random(1)
    api.report(api.lease(24), lambda _: luck.choices(scores, k=2))
    assert api.run(run)["verification"]["sprt"]["pairs_left"] > 0
    api.play_out(lambda _: luck.choices(scores, k=2), pairs=10)
    shown = api.run(run)
    assert (shown["status"], shown["verification"]["sprt"]["decision"]) == ("finished", decision)
    assert advice(api, run) == [advised]
    assert api.post(f"/runs/{run['id']}/extend", json={"pairs": 10}).status_code == 409
    block = commit_message(RunSummary.model_validate(shown))
    assert f"Penta | {shown['verification']['pentanomial']}" in block
    assert ("passed" if decision == "H1" else "failed") in block


def test_an_undecided_test_can_be_extended(api):
    run = api.launch_test(**SPRT | {"pairs": 6})
    api.play_out()
    assert advice(api, run) == [("inconclusive", "extend")]
    assert api.act(run, "extend", {"pairs": 4})["status"] == "active"
    assert [pair["k"] for lease in api.play_out() for pair in lease["pairs"]] == [6, 7, 8, 9]
    assert api.show(run, "replay")["agrees"]


def test_a_test_is_paused_stopped_and_deleted_like_a_tune(api):
    run = api.launch_test()
    out = api.lease(4)
    assert api.act(run, "pause")["status"] == "paused"
    assert api.lease() is None
    assert api.report(out)["counted"] == 4
    assert api.act(run, "resume")["status"] == "active"
    late = api.lease(4)
    assert api.act(run, "stop")["status"] == "stopped"
    assert api.report(late)["counted"] == 0
    assert "Stopped after 4 of 40 pairs." in [event["text"] for event in api.show(run, "events")]
    api.ok("DELETE", f"/runs/{run['id']}")


def test_what_only_a_tune_has_is_refused_by_name(api):
    run = api.launch_test()
    for method, path, body in [
        ("GET", "export", None),
        ("GET", "history", None),
        ("POST", "verifications", {"pairs": 2}),
        ("POST", "fork", {"algorithm": "adaptive"}),
    ]:
        reply = api.request(method, f"/runs/{run['id']}/{path}", json=body)
        assert reply.status_code in (409, 422) and "is a test" in reply.json()["detail"]
    assert api.post("/runs", json=api.launch_body(base={"name": "other"})).status_code == 422


def test_a_worker_needs_both_engines_and_the_feature(api):
    run = api.launch_test(base=from_git("b"))
    assert "needs a newer worker" in api.idle_reason(features=[])
    assert REPOSITORY in api.idle_reason()
    assert REPOSITORY in api.run(run)["stuck"]["text"]
    assert api.lease(repositories=[REPOSITORY])["base"]["git"]["commit"] == "b" * 40


def test_tests_are_listed_only_when_a_kind_is_given(api):
    tune, test = api.launch()["id"], api.launch_test()["id"]
    for query, ids in [
        ({}, [tune]),
        ({"kind": "tune"}, [tune]),
        ({"kind": "test"}, [test]),
        ({"kind": "all"}, [test, tune]),
    ]:
        assert [run["id"] for run in api.ok("GET", "/runs", **query)["runs"]] == ids


def test_a_fork_is_the_same_test_at_another_limit(api):
    run = api.launch_test(engine=from_git("a", ref="patch", subject="Prune more"), base=from_git("b"), **SPRT)
    fork = api.act(run, "fork", {"limit": Limit(**run["limit"]).longer().model_dump()})
    assert (fork["kind"], fork["limit"], fork["base"]) == ("test", {"tc": "60+0.6"}, run["base"])
    assert fork["verification"]["sprt"]["test"] == run["verification"]["sprt"]["test"]
    assert fork["commits"] == {"engine": {"ref": "patch", "subject": "Prune more"}}
    assert diff_url(RunSummary.model_validate(fork)) == f"{REPOSITORY}/compare/{'b' * 40}...{'a' * 40}"


@pytest.mark.parametrize(
    ("url", "page"),
    [
        ("git@github.com:team/engine.git", f"{REPOSITORY}/compare/"),
        ("https://gitlab.com/group/team/engine.git", "https://gitlab.com/group/team/engine/-/compare/"),
        ("https://github.com.example.org/team/engine", None),
        ("/srv/git/engine", None),
    ],
)
def test_only_a_known_host_gets_a_link_to_the_diff(api, url, page):
    run = RunSummary.model_validate(api.launch_test(engine=from_git("a", url), base=from_git("b", url)))
    assert diff_url(run) == (page and f"{page}{'b' * 40}...{'a' * 40}")
