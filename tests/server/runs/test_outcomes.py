"""A run has one outcome, which the API, lists, page, commit block, exit status and notice repeat."""

import json
import random

import pytest

from tests.surfaces import assert_outcome
from tests.system import wait_until
from tests.visiting import Visitor
from tests.webhook import Webhook
from thetatune.protocol.compatibility import read_reply
from thetatune.protocol.views import RunList, RunView
from thetatune_cli.client.older_servers import with_outcomes
from thetatune_server.notifications import notifier

SPRT = {"elo0": 0, "elo1": 50}
TIMED = {"tc": "10+0.1"}


@pytest.fixture
def assert_notice(serve, monkeypatch):
    """Waits for a notice with the run's reason, and checks its title."""
    monkeypatch.setattr(notifier, "POLL_SECONDS", 0.03)
    with Webhook() as hook:
        api = serve(notify_urls=[hook.url])

        def check(run, title, saying=""):
            reason = api.run(run)["outcome_reason"]

            def titles():
                return {
                    sent["title"] for sent in hook.messages if reason in sent["message"] and saying in sent["message"]
                }

            wait_until(titles)
            assert titles() == {title}

        yield check


def wins(pair):
    return 1, pair["k"] % 3 / 2


def loses(pair):
    return 0, pair["k"] % 3 / 2


def level(pair):
    return random.Random(pair["k"]).choices([0, 0.5, 1], [1, 3, 1], k=2)


def play(api, pairs, games, worker="box"):
    while pairs > 0 and (lease := api.lease(pairs, worker)):
        api.report(lease, games)
        pairs -= len(lease["pairs"])


def sprt_tune(api, games):
    run = api.launch(sprt=SPRT, limit=TIMED)
    api.play_out(games)
    return run


@pytest.mark.parametrize(("games", "outcome", "because"), [(wins, "passed", "H1"), (loses, "failed", "H0")])
@pytest.mark.parametrize("kind", ["Test", "Tune"])
def test_a_decided_sprt_is_the_outcome(api, assert_notice, kind, games, outcome, because):
    run = api.launch_test(sprt=SPRT, pairs=500) if kind == "Test" else api.launch(sprt=SPRT, limit=TIMED)
    api.play_out(games)
    assert_outcome(api, run, outcome, because)
    assert_notice(run, f"{kind} {run['id']} {outcome}")


def test_a_run_has_no_outcome_without_an_sprt_or_while_it_plays(api):
    ended = [api.launch(verify=30), api.launch_test()]
    api.play_out(wins)
    paused = api.launch_test(sprt=SPRT)
    api.act(paused, "pause")
    for run in (*ended, paused, api.launch(sprt=SPRT)):
        shown = api.run(run)
        assert (shown["outcome"], shown["outcome_reason"], shown["next_run"]) == (None, None, None)


def test_a_pass_with_a_flagged_workers_games_is_undecided_until_it_is_readmitted(api, assert_notice):
    run, liar = api.launch_test(sprt={"elo0": 0, "elo1": 5}, pairs=5000), api.account("liar")
    for _ in range(3):
        play(api, 40, level, "a")
        play(api, 40, level, "b")
        play(liar, 40, lambda _: (1, 1))
    api.play_out(wins, pairs=20, worker="a")
    assert api.run(run)["verification"]["sprt"]["decision"] == "H1"
    assert_outcome(api, run, "undecided", "flagged")
    assert_notice(run, f"Test {run['id']} ended undecided")
    for worker in api.show(run, "workers"):
        api.act(run, "readmit", {"worker_id": worker["worker_id"]})
    assert_outcome(api, run, "passed", "H1")


def test_a_disputed_test_is_undecided(api, assert_notice):
    run = api.launch_test(sprt={"elo0": 0, "elo1": 5}, pairs=5000)
    play(api, 100, level)
    api.account("liar").play_out(lambda _: (1, 1))
    assert api.run(run)["verification"]["sprt"]["decision"] == "H1"
    assert_outcome(api, run, "undecided", "disputed")
    assert_notice(run, f"Test {run['id']} ended undecided")


def test_a_tune_that_is_stopped_before_its_sprt_begins_is_undecided(api):
    run = api.launch(sprt=SPRT)
    play(api, 5, wins)
    api.act(run, "stop")
    assert_outcome(api, run, "undecided", "before its SPRT began")


def test_a_pass_is_undecided_once_the_tunes_results_are_purged(api):
    run = sprt_tune(api, wins)
    purge = api.act(run, "purges", {"worker": "box"})
    api.act(run, "stop")
    assert_outcome(api, run, "undecided", "no longer counts")
    api.act(run, f"purges/{purge['id']}/undo")
    assert_outcome(api, run, "passed", "H1")


@pytest.mark.parametrize(("first", "then", "outcome"), [(loses, wins, "failed"), (wins, loses, "passed")])
def test_a_match_of_four_pairs_does_not_undo_an_sprt(api, assert_notice, first, then, outcome):
    run = sprt_tune(api, first)
    api.act(run, "verifications", {"pairs": 4})
    assert api.run(run)["outcome"] is None
    api.play_out(then)
    assert_outcome(api, run, outcome, "The SPRT accepted")
    assert_notice(run, f"Tune {run['id']} {outcome}", saying="after 4 pairs")


def test_a_pass_is_undecided_once_the_same_values_lose_a_match_and_a_later_sprt_decides(api):
    run = sprt_tune(api, wins)
    api.act(run, "verifications", {"pairs": 40})
    api.play_out(loses)
    assert_outcome(api, run, "undecided", "then lost a match")
    api.act(run, "verifications", {"sprt": SPRT})
    api.play_out(loses)
    assert_outcome(api, run, "failed", "H0")


def test_a_stopped_test_stays_undecided_after_a_purge(api):
    run = api.launch_test(sprt=SPRT, pairs=5000)
    for _ in range(12):
        play(api, 4, wins, "good")
        play(api, 3, loses, "bad")
    api.act(run, "stop")
    api.act(run, "purges", {"worker": "bad"})
    assert api.run(run)["verification"]["sprt"]["decision"] == "H1"
    assert_outcome(api, run, "undecided", "stopped")


def test_an_error_is_not_shown_as_a_failed_sprt(api):
    run = api.launch(sprt=SPRT)
    api.ok("POST", f"/leases/{api.lease()['id']}/problem", {"message": "No option Margin"})
    assert (api.run(run)["status"], api.run(run)["outcome"]) == ("failed", "undecided")
    with Visitor(api.url) as visitor:
        assert visitor.open("/").one("span", **{"class": "status failed"}).text == "Error"


def test_the_command_line_works_out_the_outcome_that_an_older_server_leaves_out(api):
    def older(shown):
        return {field: value for field, value in shown.items() if not field.startswith("outcome")}

    test = api.launch_test(sprt=SPRT, pairs=500)
    api.play_out(wins)
    runs = [test, sprt_tune(api, loses), api.launch(sprt=SPRT), api.launch()]
    for run in runs[2:]:
        api.act(run, "stop")
    views = [older(api.run(run)) for run in runs]
    views.append(views[0] | {"advice": [{"kind": "worker_flagged", "text": ""}]})
    outcomes = [with_outcomes(read_reply(RunView, json.dumps(view))).outcome for view in views]
    assert outcomes == ["passed", "failed", "undecided", None, "undecided"]
    listed = with_outcomes(read_reply(RunList, json.dumps({"runs": views[:2], "total": 2})))
    assert [run.outcome for run in listed.runs] == outcomes[:2]
