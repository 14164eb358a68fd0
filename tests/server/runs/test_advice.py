"""A run's advice is one list, which the API, the command line's report and the dashboard all show."""

import pytest

from tests.visiting import Visitor
from thetatune.protocol.compatibility import read_reply
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunView
from thetatune_cli.terminal.run_report import describe_run


def advice_shown(api, run):
    """Each item's kind, action and urgency, after checking that all three places give the same texts in order."""
    view = RunView.model_validate(api.run(run))
    texts = [item.text for item in view.advice]
    printed = [line.removeprefix("Advice: ") for line in describe_run(view).splitlines() if line.startswith("Advice:")]
    assert all(line.startswith(text) for line, text in zip(printed, texts, strict=True))  # it may add a command
    card = Visitor(api.url).open(f"/runs/{run['id']}").one("ul", **{"class": "steps"})
    for row, text in zip(card.all("li"), texts or ["Let it play."], strict=True):
        assert row.text.startswith(text)
    return [(item.kind, item.action, item.urgent) for item in view.advice]


def report_problem(api, blames_run):
    api.ok("POST", f"/leases/{api.lease()['id']}/problem", {"message": "No such option.", "blames_run": blames_run})


def test_advice_follows_the_runs_status(api):
    run = api.launch(pairs=2, verify=1)
    assert advice_shown(api, run) == [("no_workers", "start_worker", False)]
    api.report(api.lease(1))
    assert advice_shown(api, run) == []
    api.act(run, "pause")
    assert advice_shown(api, run) == [("paused", "resume", False)]
    api.act(run, "resume")
    api.report(api.lease(1))
    assert advice_shown(api, run) == [("verifying", None, False)]
    api.act(run, "stop")
    assert advice_shown(api, run) == [("unverified", "verify", False)]
    unplayed = api.launch()
    api.act(unplayed, "stop")
    assert advice_shown(api, unplayed) == [("no_results", None, False)]


def test_a_worker_that_left_is_urgent_once_nobody_plays(api, wait):
    run = api.launch()
    report_problem(api, blames_run=False)
    wait(60)
    assert advice_shown(api, run) == [("worker_left", "see_workers", True)]


def test_a_failed_run_is_urgent(api):
    run = api.launch()
    report_problem(api, blames_run=True)
    assert advice_shown(api, run) == [("failed", "resume", True)]


@pytest.mark.parametrize("check", [{"verify": 40}, {"verify": 300, "sprt": {"elo0": 0, "elo1": 50}}])
@pytest.mark.parametrize(
    ("games", "advice"), [((1, 0.5), ("keep_tuned", "verify_longer", False)), ((0, 0.5), ("keep_start", None, False))]
)
def test_advice_says_what_the_verification_means(api, check, games, advice):
    run = api.launch(pairs=2, **check)
    api.play_out(games)
    assert advice_shown(api, run) == [advice]


@pytest.mark.slow
def test_a_flag_is_in_the_advice_until_the_worker_is_purged(api):
    run, volunteer = api.launch(pairs=2000), api.account("vic", scope="worker")
    for _ in range(12):
        for worker in ("one", "two", "three"):
            volunteer.report(volunteer.lease(20, worker), lambda pair: [pair["k"] % 3 / 2, 0.5])
        if lease := volunteer.lease(20, "pusher"):
            volunteer.report(lease, lambda pair: [1, 1] if pair["plus"][0] > pair["minus"][0] else [0, 0])
    assert advice_shown(api, run)[0] == ("worker_flagged", "see_workers", True)
    api.act(run, "purges", {"worker_id": api.show(run, "workers")[0]["worker_id"]})
    assert "worker_flagged" not in [kind for kind, _, _ in advice_shown(api, run)]


def test_a_reader_takes_advice_from_older_and_newer_servers():
    older = read_reply(Advice, '{"kind": "extend", "text": "Go on."}')
    assert older.kind is AdviceKind.EXTEND and older.action is None and not older.urgent
    assert read_reply(Advice, '{"kind": "extend", "text": "", "action": "fork"}').action is AdviceAction.FORK
    newer = read_reply(Advice, '{"kind": "unheard_of", "text": "Do it.", "action": "new", "more": 1}')
    assert (newer.kind, newer.text, newer.action) == ("unheard_of", "Do it.", "new")


def test_a_stuck_run_gives_its_reason_in_the_list_too(api):
    run = api.launch()
    report_problem(api, blames_run=False)
    (listed,) = api.ok("GET", "/runs")["runs"]
    assert "No such option." in listed["stuck"]["text"] and listed["stuck"] in api.run(run)["advice"]
    api.lease(worker="other")
    assert api.run(run)["stuck"] is None
    assert advice_shown(api, run) == [("worker_left", "see_workers", False)]


def test_a_run_whose_engine_no_worker_has_says_so(api):
    run = api.launch(engine={"name": "misspelt"})
    assert api.lease() is None
    assert advice_shown(api, run) == [("no_workers", "start_worker", True)]
    assert '"misspelt", which the worker box doesn\'t have' in api.run(run)["stuck"]["text"]


def test_a_run_that_waits_behind_another_is_not_stuck(api):
    waiting = api.launch()
    api.launch(priority=1)
    api.lease()
    assert api.run(waiting)["stuck"] is None


def test_a_gain_is_ready_to_keep_only_once_it_holds_at_a_longer_limit(api):
    run = api.launch(pairs=2, verify=30, limit={"nodes": 1000})
    api.play_out()
    assert "at 1,000 nodes" in api.run(run)["advice"][0]["text"]
    api.act(run, "verifications", {"pairs": 30, "limit": {"nodes": 6000}})
    api.play_out()
    assert advice_shown(api, run) == [("keep_tuned", "export", False)]


def test_a_stability_that_looks_like_a_ratio_is_kept_with_a_warning(api):
    run = api.launch(pairs=30_000, A=0.1)
    assert run["settings"]["A"] == 0.1
    assert any("A = 3,000" in item["text"] for item in run["advice"])


@pytest.mark.parametrize(
    ("engine", "needed"),
    [
        ({}, "has mine"),
        (
            {"git": {"url": "https://example.org/mine.git", "commit": "a" * 40}},
            "may build https://example.org/mine.git",
        ),
    ],
)
def test_a_run_that_no_worker_has_seen_says_what_a_worker_needs(api, engine, needed):
    run = api.launch(engine={"name": "mine"} | engine)
    said = [advice["text"] for advice in api.run(run)["advice"]]
    assert f"Nobody is playing this run. It needs a worker that {needed}." in said
