import numpy as np
import pytest

from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, writing

NAMES = ["Margin", "softTimeScale", "Idle"]
PARAMS = [{"name": name, "type": "float", "start": 10, "min": 0, "max": 20, "r_end": 0.01} for name in NAMES]


def play(api, leases, worker="box"):
    """Against an engine whose Margin is best at 16, and whose other parameters do nothing."""
    while leases:
        lease = api.lease(pairs=50, worker=worker)
        api.report(lease, games)
        leases -= not lease["verification"]


def games(pair):
    lead = 5 * ((pair["minus"][0] - 16) ** 2 - (pair["plus"][0] - 16) ** 2)
    luck = np.random.default_rng(pair["k"]).random(2)
    return (luck < 1 / (1 + 10 ** (-lead / 400))).astype(float).tolist()


def true_gain(value):
    return 5 * (6**2 - (value - 16) ** 2)


def test_a_tune_shows_its_gain_and_where_it_came_from(api):
    run = api.launch(params=PARAMS, pairs=600, check_share=0.1)
    assert run["gain"] is None
    play(api, 12)
    shown = api.run(run)
    gain, (margin, clock, _) = shown["gain"], shown["params"]
    assert 0 < gain["elo_low"] < true_gain(margin["value"]) < gain["elo_high"]
    assert api.ok("GET", "/runs", kind="all")["runs"][0]["gain"] == gain
    assert margin["gain_share"] > 0.9
    assert (margin["unseen"], clock["unseen"], clock["lean_value"]) == (False, True, 10)
    assert "unseen" in [item["kind"] for item in shown["advice"]]
    history = api.show(run, "history")
    assert (len(history["gain"]), history["gain"][0], history["gain"][-1]) == (len(history["pairs"]), None, gain)

    lean = [parameter["lean_value"] for parameter in shown["params"]]
    assert lean[0] == margin["value"]
    exported = api.get(f"/runs/{run['id']}/export", params={"format": "openbench", "lean": True}).text
    assert [float(line.split(",")[2]) for line in exported.splitlines()] == pytest.approx(lean, abs=0.01)
    assert api.get(f"/runs/{run['id']}/export", params={"format": "csv", "lean": True}).status_code == 422
    api.act(run, "verifications", {"pairs": 2, "lean": True})
    assert api.lease()["pairs"][0]["plus"] == pytest.approx(lean)
    assert [parameter["start"] for parameter in api.act(run, "fork", {"lean": True})["params"]] == lean


@pytest.mark.slow
def test_the_gain_follows_a_second_server_an_extension_and_a_purge(api, serve):
    run = api.launch(params=PARAMS, pairs=200, check_share=0.5)
    play(api, 2)
    play(serve(), 2)
    first = api.run(run)["gain"]
    api.act(run, "extend", {"pairs": 100})
    play(api, 2, worker="late")
    assert api.run(run)["gain"] != first
    api.act(run, "purges", {"worker": "late"})
    assert api.run(run)["gain"] == pytest.approx(first, rel=0.3)
    api.act(run, "purges", {"worker": "box"})
    assert api.run(run)["gain"] is None
    assert api.run(run)["params"][0]["lean_value"] is None
    play(api, 6)
    assert api.run(run)["gain"]


def test_without_check_games_a_tune_has_shares_and_lean_values_but_no_gain(api):
    run = api.launch(params=PARAMS, pairs=300)
    play(api, 6)
    shown = api.run(run)
    assert shown["gain"] is None and not any(api.show(run, "history")["gain"])
    assert shown["params"][0]["gain_share"] > 0.9 and shown["params"][0]["lean_value"] == shown["params"][0]["value"]


def test_purging_only_check_games_changes_the_gain_and_undoing_it_restores_it(api):
    run = api.launch(params=PARAMS, pairs=200, check_share=0.4)
    while lease := api.lease(pairs=50):
        api.report(lease, games)
        if api.run(run)["pairs_done"] == 150 and not lease["verification"]:
            api.report(api.lease(pairs=50, worker="liar"), (0, 0))
    spoilt = api.show(run, "history")["gain"][-1]  # the run shows none, since the checks are disputed
    purge = api.act(run, "purges", {"worker": "liar"})
    assert spoilt["elo"] + 100 < api.run(run)["gain"]["elo"]
    api.act(run, f"purges/{purge['id']}/undo")
    assert api.show(run, "history")["gain"][-1] == pytest.approx(spoilt)
    api.assert_replays(run)


def test_a_run_begun_without_an_estimate_plays_on_without_one(api, database_url):
    run = api.launch(params=PARAMS, pairs=100)
    play(api, 1)
    engine = open_engine(database_url)
    with writing(engine) as db:
        db.execute(schema.runs.update().values(gain_state=None))
        db.execute(schema.gain_models.delete())
    engine.dispose()
    play(api, 1)
    assert (api.run(run)["status"], api.run(run)["gain"]) == ("finished", None)
    refusal = api.get(f"/runs/{run['id']}/export", params={"lean": True})
    assert (refusal.status_code, "no lean values" in refusal.text) == (409, True)
