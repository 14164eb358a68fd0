from unittest.mock import Mock

import numpy as np
import pytest

from thetatune.optimisers import OPTIMISERS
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
