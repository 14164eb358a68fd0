"""Runs that the release couldn't have launched stay out of its way."""

import pytest

from tests.compat.test_both_ways import ALPHA
from thetatune.protocol.features import REQUIRED_WHEN, Feature

# Changes to a launch that make it need a newer worker. Add one for each feature.
NEWER_LAUNCHES = {
    "pretended": {"limit": {"nodes": 77}},
}


@pytest.fixture(autouse=True)
def _pretended_feature(monkeypatch):
    """Tests the mechanism apart from any real feature, by taking a limit of 77 nodes for a new one."""
    real = REQUIRED_WHEN[Feature.NEW_FIELDS]
    monkeypatch.setitem(REQUIRED_WHEN, Feature.NEW_FIELDS, lambda run: real(run) or run.limit.nodes == 77)


@pytest.mark.parametrize("changes", NEWER_LAUNCHES.values(), ids=NEWER_LAUNCHES)
def test_the_release_plays_and_lists_only_the_runs_that_it_knows(release, today, todays_server, tmp_path, changes):
    api = todays_server
    old, new = api.launch(params=[ALPHA], pairs=2), api.launch(params=[ALPHA], pairs=2, priority=1, **changes)

    assert f"Run {new['id']} needs a newer worker" in release.work(api, tmp_path)
    assert (api.run(old)["status"], api.run(new)["pairs_done"]) == ("finished", 0)
    assert "newer worker" in today.succeed(api, "run", "show", new["id"]).stdout
    assert [run["id"] for run in release.json(api, "run", "list")["runs"]] == [old["id"]]
    assert [run["id"] for run in today.json(api, "run", "list")["runs"]] == [new["id"], old["id"]]

    today.work(api, tmp_path)
    assert api.run(new)["status"] == "finished"
