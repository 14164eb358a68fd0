"""Runs that need more of a worker than the first release can do."""

from tests.serving import FIRST_RELEASE
from thetatune.protocol.features import Feature

NEWER = {"movetime": 77}
FEATURES = [Feature.NEW_FIELDS, Feature.MOVETIME, "one that this server has never heard of"]


def waits_for_a_newer_worker(api, run):
    return any("newer worker" in advice["text"] for advice in api.run(run)["advice"])


def listed(api, **query):
    found = api.ok("GET", "/runs", **query)
    return [run["id"] for run in found["runs"]], found["total"]


def test_a_run_waits_for_a_worker_with_its_features_and_says_so(api, wait):
    run = api.launch(limit=NEWER)
    assert "needs a newer worker" in api.idle_reason(**FIRST_RELEASE)
    assert waits_for_a_newer_worker(api, run)
    lease = api.lease(features=FEATURES)
    assert not waits_for_a_newer_worker(api, run)
    api.report(lease)
    assert not waits_for_a_newer_worker(api, run)
    wait(600)
    api.idle_reason(**FIRST_RELEASE)
    assert waits_for_a_newer_worker(api, run)
    api.act(run, "pause")
    assert not waits_for_a_newer_worker(api, run)


def test_an_older_worker_plays_a_tune_but_not_its_verification_at_a_newer_limit(api, wait):
    run = api.launch(pairs=4)
    assert listed(api) == ([run["id"]], 1)
    api.act(run, "verifications", {"pairs": 2, "limit": NEWER})
    assert not any(lease["verification"] for lease in api.play_out(**FIRST_RELEASE))
    assert api.run(run)["pairs_done"] == 4
    wait(60)
    assert "needs a newer worker" in api.idle_reason(**FIRST_RELEASE)
    assert waits_for_a_newer_worker(api, run)
    assert listed(api) == ([], 0)
    assert api.lease(features=FEATURES)["limit"] == NEWER


def test_check_games_need_a_newer_worker_but_hide_no_run_from_the_list(api):
    run = api.launch(check_share=0.1)
    assert "needs a newer worker" in api.idle_reason(**FIRST_RELEASE)
    assert listed(api) == ([run["id"]], 1)


def test_newer_runs_are_listed_and_counted_only_when_a_kind_is_given(api):
    ids = [api.launch(limit=NEWER if number % 2 else {"depth": 1})["id"] for number in range(5)][::-1]
    assert listed(api) == (ids[::2], 3)
    assert listed(api, offset=1, limit=1) == ([ids[2]], 3)
    assert listed(api, kind="all") == listed(api, kind="tune") == (ids, 5)
    assert listed(api, kind="test") == ([], 0)
    assert api.get("/runs?kind=other").status_code == 422
