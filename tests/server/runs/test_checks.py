"""A share of a tune's games can measure θ against the start."""

import numpy as np
import pytest

from tests.serving import FIRST_RELEASE


@pytest.mark.slow
def test_the_share_is_played_mostly_late_and_is_not_among_its_pairs(api):
    run, checked_at = api.launch(pairs=900, check_share=0.1), []
    assert api.lease(**FIRST_RELEASE) is None  # its workers would refuse the setting
    while lease := api.lease(30):
        if lease["verification"]:
            shown = api.run(run)
            checked_at.append(shown["pairs_done"])
            assert lease["pairs"][0]["minus"] == [100, 0.5]
            assert lease["pairs"][0]["plus"][1] == shown["params"][1]["value"]
        api.report(lease)
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["verification"]) == ("finished", 900, None)
    assert (shown["results"]["pairs"], shown["check"]["pairs"]) == (900, 100)
    assert min(checked_at) < 100 and max(checked_at) > 800
    early, late = ((p["from_pairs"], p["to_pairs"], p["pairs"]) for p in api.show(run, "checks"))
    assert (early, late) == ((0, 630, 50), (630, 870, 50))
    api.assert_replays(run)


def test_an_extension_extends_the_check_and_the_verification_still_follows(api):
    run = api.launch(pairs=40, check_share=0.2, verify=6)
    api.play_out(pairs=5)
    api.act(run, "extend", {"pairs": 40})
    api.play_out(pairs=5)
    shown = api.run(run)
    assert (shown["status"], shown["check"]["pairs"]) == ("finished", 20)
    assert [match["pairs"] for match in shown["verifications"]] == [6, 6]


def test_a_check_that_is_still_out_does_not_hold_up_the_end(api):
    run = api.launch(pairs=10, check_share=0.5)
    assert api.lease(2, worker="gone")["verification"]
    api.play_out()
    assert api.run(run)["status"] == "finished"


def with_chance_to_win(chance):
    return lambda pair: (np.random.default_rng(pair["k"]).random(2) < chance).astype(float).tolist()


def play_in_turns(api, workers, checks_of):
    """Each worker in turn takes a lease of checks, and `checks_of` gives their games. The tune's own pairs are luck."""
    turn = 0
    while lease := api.lease(20, worker=(worker := workers[turn % len(workers)])) or api.lease(20, worker="spare"):
        api.report(lease, checks_of(worker, lease) if lease["verification"] else with_chance_to_win(0.5))
        turn += lease["verification"]


@pytest.mark.slow
def test_a_worker_that_invents_check_results_is_flagged(api):
    run = api.launch(pairs=600, check_share=0.5)
    lie, honest = (lambda _: (1, 1)), with_chance_to_win(0.5)
    play_in_turns(api, ["a", "b", "c", "liar"], lambda worker, _: lie if worker == "liar" else honest)
    (advice,) = (item for item in api.run(run)["advice"] if item["kind"] == "worker_flagged")
    assert "liar" in advice["text"] and "In all" not in advice["text"]


@pytest.mark.slow
def test_disputed_checks_give_no_gain_until_one_side_is_purged(api):
    run = api.launch(pairs=400, check_share=0.5)
    play_in_turns(api, ["a", "b"], lambda worker, _: with_chance_to_win(0.8 if worker == "a" else 0.4))
    shown = api.run(run)
    assert shown["gain"] is None and shown["advice"][0]["kind"] == "disputed"
    api.act(run, "purges", {"worker": "a"})
    assert "disputed" not in [item["kind"] for item in api.run(run)["advice"]]


@pytest.mark.slow
def test_workers_that_check_at_different_times_may_disagree(api):
    run = api.launch(pairs=800, check_share=0.5)
    for worker, leases, chance in (("early", 10, 0.5), ("earlier", 10, 0.5), ("late", 20, 0.8)):
        for _ in range(leases):
            lease = api.lease(40, worker=worker)
            if lease and (chance == 0.8 or not lease["verification"] or lease["pairs"][-1]["k"] < 200):
                api.report(lease, with_chance_to_win(chance if lease["verification"] else 0.5))
    assert api.run(run)["check"]["pairs"] > 500
    assert not {"disputed", "worker_flagged"} & {item["kind"] for item in api.run(run)["advice"]}


def test_it_is_off_by_default(api):
    run = api.launch()
    assert not any(lease["verification"] for lease in api.play_out())
    assert api.run(run)["check"] is None and "check_share" not in run["settings"] and api.show(run, "checks") == []
