"""Volunteers who lie. The statistics have their own tests in tests/core/stats."""

import itertools
import random

import pytest


def honest(pair):
    return random.Random(pair["k"]).choices([0, 0.5, 1], [1, 3, 1], k=2)


def always_wins(_):
    return [1, 1]


def pushes_margin(pair):
    """It keeps the honest draws."""
    games = honest(pair)
    return games if (sum(games) > 1) == (pair["plus"][0] > pair["minus"][0]) else [1 - game for game in games]


def play(*players, rounds=1000):
    """Each is a client, a name or None for a new one each time, the pairs in a lease, and its games."""
    names = (f"name{number}" for number in itertools.count())
    for _ in range(rounds):
        played = False
        for api, name, pairs, games in players:
            if lease := api.lease(pairs, name or next(names)):
                played |= bool(api.report(lease, games))
        if not played:
            return


def flagged(api, run):
    return {(worker["account"], worker["name"]) for worker in api.show(run, "workers") if worker["flag"]}


def advice(api, run):
    return {item["kind"]: item["text"] for item in api.run(run)["advice"]}


def verification(api, pairs):
    run = api.launch(pairs=1, verify=pairs)
    api.report(api.lease())
    return run


@pytest.mark.slow
@pytest.mark.parametrize("launch", [verification, lambda api, pairs: api.launch_test(pairs=pairs)])
def test_a_liar_with_most_of_a_match_is_flagged_until_it_is_purged(api, launch):
    run, liar, other = launch(api, 600), api.account("liar"), api.account("other")
    play((liar, "box", 100, always_wins), (api, "a", 30, honest), (other, "b", 30, honest))
    assert flagged(api, run) == {("liar", "box")}
    assert "liar/box" in advice(api, run)["worker_flagged"]
    assert api.run(run)["verification"]["disputed"] is None
    api.act(run, "purges", {"account": "liar"})
    assert "worker_flagged" not in advice(api, run)


def test_two_workers_that_disagree_leave_the_result_disputed_and_the_larger_is_named(api):
    run, liar = api.launch_test(pairs=300), api.account("liar")
    play((liar, "box", 60, always_wins), (api, "a", 40, honest))
    match = api.run(run)["verification"]
    assert (flagged(api, run), match["main_account"]) == (set(), "liar")
    assert "liar" in match["disputed"] and "100%" in match["disputed"]
    assert {"disputed", "one_account"} <= advice(api, run).keys()

    api.act(run, "purges", {"account": "liar"})
    match = api.run(run)["verification"]
    assert (match["disputed"], match["main_account"]) == (None, None)


def test_the_owners_own_workers_need_no_warning(api):
    owner = api.account("owner", "tuner")
    run = owner.launch_test(pairs=100)
    play((owner, "a", 20, honest), (owner, "b", 20, honest))
    assert api.run(run)["verification"]["main_account"] is None


def test_an_account_that_renames_its_worker_is_flagged_in_a_match(api):
    run, liar = api.launch_test(pairs=400), api.account("liar")
    play((liar, None, 5, always_wins), (api, "a", 15, honest), (api, "b", 15, honest))
    workers = api.show(run, "workers")
    assert all(bool(worker["flag"]) == (worker["account"] == "liar") for worker in workers)
    assert sum(worker["verification_pairs"] for worker in workers if worker["flag"]) < 50


@pytest.mark.slow
def test_an_account_that_renames_its_worker_is_flagged_in_a_tune_and_can_be_readmitted(api):
    run, liar = api.launch(pairs=9000), api.account("liar")
    play((api, "a", 100, honest), (api, "b", 100, honest), (liar, None, 20, pushes_margin), rounds=10)
    own = [worker for worker in api.show(run, "workers") if worker["account"] == "liar"]
    assert flagged(api, run) == {("liar", worker["name"]) for worker in own}
    assert all("the account liar" in worker["flag"] and '"Margin"' in worker["flag"] for worker in own)
    assert "worker_flagged" in advice(api, run)
    assert liar.lease(worker="another") is None

    api.act(run, "readmit", {"account": "liar", "worker": "name0"})
    play((api, "a", 100, honest), (liar, None, 20, honest), rounds=2)
    assert flagged(api, run) == set()
    assert liar.lease(worker="another") is not None


def test_a_readmitted_worker_is_judged_in_a_match_on_new_results_only(api):
    run, liar = api.launch_test(pairs=900), api.account("liar")
    others = (api, "a", 50, honest), (api, "b", 50, honest)
    play((liar, "box", 40, always_wins), *others, rounds=2)
    assert flagged(api, run) == {("liar", "box")}
    api.act(run, "readmit", {"account": "liar"})
    play((liar, "box", 40, honest), *others)
    assert flagged(api, run) == set()


def test_repeated_pairs_are_no_evidence_against_a_worker(api):
    """Three builds of a deterministic engine each play their own games from a book of one opening."""
    book = api.upload_book(["rnbqkbnr/pppppppp/8/8/4P3/8/PPPP1PPP/RNBQKBNR b KQkq - 0 1"])
    run = api.launch_test(pairs=300, book=book, limit={"depth": 1})
    play((api, "a", 50, always_wins), (api, "b", 50, lambda _: [0, 0.5]), (api, "c", 50, lambda _: [0.5, 0]))
    assert (flagged(api, run), api.run(run)["verification"]["disputed"]) == (set(), None)
