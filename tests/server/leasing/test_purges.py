import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import Mock

import numpy as np
import pytest

from thetatune.optimisers import OPTIMISERS
from thetatune_server.errors import Unavailable
from thetatune_server.kinds.tune import Tune
from thetatune_server.run_actions.ledger_replay import LedgerReplay
from thetatune_server.runs import open_pairs


def mixed(pair):
    return [pair["k"] % 3 / 2, 0.5]


def take_turns(api, workers, rounds):
    leases = []
    for worker in workers * rounds:
        leases.append(api.lease(pairs=5, worker=worker))
        api.report(leases[-1], mixed)
    return leases


def test_a_purge_leaves_theta_as_if_the_worker_had_never_reported(api):
    clean = api.launch(pairs=20)
    for lease in [api.lease(pairs=5) for _ in range(4)][::2]:
        api.report(lease, mixed)
    api.act(clean, "stop")
    run = api.launch(pairs=20, verify=2)
    leases = take_turns(api, ["good", "bad"], 2)
    api.play_out(worker="good")

    assert api.act(run, "purges", {"worker": "bad"})["results"] == 10
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["verification"]["stale"]) == ("active", 10, True)
    assert api.theta(run) == api.theta(clean)
    assert api.show(run, "history")["values"] == api.show(clean, "history")["values"]
    assert {w["name"]: (w["pairs"], w["purged"]) for w in api.show(run, "workers")} == {"good": (10, 0), "bad": (0, 10)}

    assert api.report(leases[1])["counted"] == 0
    replayed = [pair["k"] for lease in api.play_out(worker="good")[:-1] for pair in lease["pairs"]]
    assert replayed == [*range(5, 10), *range(15, 20)]
    assert (api.run(run)["status"], api.run(run)["verification"]["stale"]) == ("finished", False)
    api.assert_replays(run)


def test_a_purge_voids_leases_that_are_out_or_expired(api, wait):
    run, expired = api.launch(pairs=4), api.lease(pairs=2, worker="bad")
    wait(121)
    out = api.lease(pairs=1, worker="bad")
    api.act(run, "purges", {"worker": "bad"})
    assert [api.report(lease)["counted"] for lease in (expired, out)] == [0, 0]
    assert len(api.lease(pairs=4, worker="good")["pairs"]) == 4


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", OPTIMISERS)
def test_undoing_a_purge_at_once_restores_everything(api, algorithm):
    run = api.launch(pairs=40, verify=2, algorithm=algorithm)
    take_turns(api, ["good", "bad"], 4)
    api.play_out(worker="good")
    before, history = api.run(run), api.show(run, "history")["values"]
    purge = api.act(run, "purges", {"worker": "bad"})
    api.assert_replays(run)
    assert api.act(run, f"purges/{purge['id']}/undo")["restored"] == 20
    after = api.run(run)
    assert [after[key] for key in ("status", "results", "verifications")] == [
        before[key] for key in ("status", "results", "verifications")
    ]
    assert np.array(api.show(run, "history")["values"]) == pytest.approx(np.array(history))
    assert api.post(f"/runs/{run['id']}/purges/{purge['id']}/undo").status_code == 409


def test_undoing_a_purge_restores_only_pairs_that_were_not_played_again(api):
    run = api.launch(pairs=10)
    take_turns(api, ["bad", "good"], 1)
    purge = api.act(run, "purges", {"worker": "bad"})
    again = api.lease(pairs=3, worker="good")
    api.report(again, pairs=again["pairs"][:2])
    assert api.act(run, f"purges/{purge['id']}/undo")["restored"] == 3
    assert api.report(again)["counted"] == 0
    assert api.run(run)["status"] == "finished"
    api.assert_replays(run)


def test_an_account_is_purged_with_all_its_workers_and_no_namesake(api):
    run, volunteer = api.launch(), api.account("volunteer")
    take_turns(volunteer, ["box", "laptop"], 1)
    take_turns(api, ["box"], 1)
    assert api.post(f"/runs/{run['id']}/purges", json={"worker": "box"}).status_code == 422
    assert api.act(run, "purges", {"account": "volunteer"})["results"] == 10
    assert api.run(run)["pairs_done"] == 5


@pytest.mark.slow
def test_a_saboteur_is_flagged_and_after_the_purge_the_tune_ends_as_well_as_a_clean_one(api):
    """Ten workers play 4,000 pairs. One of them pushes the first parameter up, away from its best value."""
    best, volunteer = np.array([-2.0, 2, -1, 1]), api.account("volunteer", scope="worker")
    params = [{"name": f"p{i}", "type": "float", "start": 0, "min": -9, "max": 9, "c_end": 1} for i in range(4)]

    def elo_lost(values):
        return 2.5 * ((np.array(values) - best) ** 2).sum()

    def tune(saboteur):
        run, rng = api.launch(pairs=4000, params=params), np.random.default_rng(5)

        def honest(pair):
            edge = (elo_lost(pair["minus"]) - elo_lost(pair["plus"])) / 695
            return [1 if u < 0.2 + edge else 0 if u > 0.8 + edge else 0.5 for u in rng.random(2)]

        def pushing(pair):
            return [1, 0.5] if pair["plus"][0] > pair["minus"][0] else [0, 0.5]

        def play():
            while api.show(run, "summary")["status"] == "active":
                for worker in map(str, range(10)):
                    if lease := volunteer.lease(pairs=40, worker=worker):
                        volunteer.report(lease, pushing if worker == saboteur else honest)

        play()
        flagged = {w["name"]: w for w in api.show(run, "workers") if w["flag"]}
        if saboteur:
            assert "p0" in flagged[saboteur]["flag"]
            assert flagged[saboteur]["pairs"] < 200, "it got no more pairs once it was flagged"
            api.act(run, "purges", {"worker": saboteur})
            play()
            api.assert_replays(run)
        return list(flagged), elo_lost(api.theta(run))

    (nobody, clean), (flagged, purged) = tune(None), tune("3")
    assert (nobody, flagged) == ([], ["3"])
    assert clean < elo_lost([0] * 4) / 2
    assert purged == pytest.approx(clean, abs=4)


def test_undoing_a_purge_looks_through_the_leases_once(api, monkeypatch):
    run = api.launch(pairs=40)
    take_turns(api, ["bad"], 6)
    purge = api.act(run, "purges", {"worker": "bad"})
    api.lease(pairs=40, worker="good")
    look = Mock(wraps=open_pairs.live_leases)
    monkeypatch.setattr(open_pairs, "live_leases", look)
    assert api.act(run, f"purges/{purge['id']}/undo")["restored"] == 30
    assert (look.call_count, api.run(run)["pairs_out"]) == (1, 10)


def test_a_second_purge_of_a_worker_leaves_a_verification_that_it_did_not_play(api):
    run = api.launch(pairs=5, verify=5)
    take_turns(api, ["bad"], 2)
    api.act(run, "purges", {"worker": "bad"})
    api.play_out(worker="good")
    assert api.act(run, "purges", {"worker": "bad"})["results"] == 0
    assert (api.run(run)["status"], api.run(run)["verification"]["stale"]) == ("finished", False)


@pytest.fixture
def in_mid_replay(api, monkeypatch):
    """Starts a purge or an undo, and holds it after its first step. Gives its future reply."""

    @contextmanager
    def hold(run, action, body=None):
        step, reached, go_on = LedgerReplay.step, threading.Event(), threading.Event()

        def held_step(replay, db):
            done = step(replay, db)
            if not reached.is_set():
                reached.set()
                go_on.wait(60)
            return done

        with monkeypatch.context() as patch, ThreadPoolExecutor(1) as thread:
            patch.setattr(LedgerReplay, "step", held_step)
            reply = thread.submit(api.act, run, action, body)
            try:
                assert reached.wait(60)
                yield reply
            finally:
                go_on.set()

    return hold


def test_the_run_plays_on_during_a_purge_which_then_catches_up(api, in_mid_replay):
    run, bad = api.launch(pairs=100, algorithm="adaptive"), api.account("bad")
    take_turns(bad, ["box"], 1)
    take_turns(api, ["good"], 1)
    with in_mid_replay(run, "purges", {"account": "bad"}) as reply:
        take_turns(api, ["good"], 2)
        take_turns(bad, ["box", "renamed"], 1)
        out = bad.lease(worker="renamed again")
    assert (reply.result()["results"], api.run(run)["pairs_done"], bad.report(out)["counted"]) == (15, 15, 0)
    api.play_out(worker="good")
    api.assert_replays(run)


def test_pairs_that_are_played_again_during_an_undo_count_once(api, in_mid_replay):
    run = api.launch(pairs=20)
    take_turns(api, ["good", "bad"], 1)
    purge = api.act(run, "purges", {"worker": "bad"})
    api.report(api.lease(pairs=1, worker="good"))
    out = api.lease(pairs=1, worker="slow")
    with in_mid_replay(run, f"purges/{purge['id']}/undo") as reply:
        api.report(api.lease(pairs=5, worker="good"))  # three of the purged pairs, and two new ones
    assert (reply.result()["restored"], api.run(run)["pairs_done"], api.report(out)["counted"]) == (1, 12, 0)
    assert sum(worker["pairs"] for worker in api.show(run, "workers")) == 12
    api.play_out(worker="good")
    assert api.run(run)["pairs_done"] == 20
    api.assert_replays(run)


def test_a_purge_that_another_overtakes_starts_again(api, in_mid_replay):
    run = api.launch()
    take_turns(api, ["good", "bad", "worse"], 1)
    with in_mid_replay(run, "purges", {"worker": "bad"}) as reply:
        api.act(run, "purges", {"worker": "worse"})
    assert (reply.result()["results"], api.run(run)["pairs_done"]) == (5, 5)
    api.assert_replays(run)


def test_a_purge_that_is_cut_short_at_its_last_step_changes_nothing(api, monkeypatch):
    run = api.launch()
    take_turns(api, ["good", "bad"], 1)

    def shown():
        return [api.show(run, route) for route in ("replay", "history", "purges", "workers", "events")]

    before = shown()
    with monkeypatch.context() as patch:
        patch.setattr(Tune, "verify_if_due", Mock(side_effect=Unavailable("Gone.", retry_after=1)))
        assert api.post(f"/runs/{run['id']}/purges", json={"worker": "bad"}).status_code == 503
    assert shown() == before
    assert api.lease()["pairs"][0]["k"] == 10


@pytest.mark.parametrize("limit", [{"tc": "10+0.1"}, {"depth": 1}])
def test_a_purge_reopens_a_test_that_a_liar_passed_and_an_undo_closes_it(api, limit):
    run = api.launch_test(pairs=None, sprt={"elo0": 0, "elo1": 100}, limit=limit)
    take_turns(api, ["good"], 2)
    api.play_out((1, 1), 30, "bad")
    passed = api.run(run)["verification"]
    assert passed["sprt"]["decision"] == "H1"

    purge = api.act(run, "purges", {"worker": "bad"})
    shown = api.run(run)
    assert (purge["results"], shown["status"], shown["pairs_done"]) == (passed["pairs"] - 10, "active", 10)
    figures = {
        w["name"]: (w["verification_pairs"], w["results"]["pairs"], w["purged"]) for w in api.show(run, "workers")
    }
    assert figures == {"good": (10, 10, 0), "bad": (0, 0, purge["results"])}
    assert api.act(run, f"purges/{purge['id']}/undo")["restored"] == purge["results"]
    assert api.run(run)["verification"] == passed

    api.act(run, "purges", {"worker": "bad"})
    api.play_out((0, 0.5), worker="good")
    assert api.run(run)["verification"]["sprt"]["decision"] == "H0"
    assert api.show(run, "replay")["agrees"]


def test_a_purge_takes_a_worker_out_of_the_check_too(api):
    run = api.launch(pairs=40, check_share=0.2)
    api.play_out(pairs=5, worker="bad")
    assert api.act(run, "purges", {"worker": "bad"})["results"] == 40
    assert api.show(run, "checks") == []
    api.play_out((0, 0.5), 5, "good")
    shown = api.run(run)
    assert (shown["status"], shown["check"]["pentanomial"]) == ("finished", [0, 10, 0, 0, 0])
