"""Runs that a release couldn't have launched stay out of its way."""

from tests.compat.releases import only
from tests.compat.test_both_ways import ALPHA

GIT = {"url": "https://example.invalid/engine", "commit": "a" * 40}
# Changes to a launch that make it need a newer worker. Add one for each feature.
NEWER_LAUNCHES = [
    {"check_share": 0.1},
    {"limit": {"movetime": 5}},
    {"limit": {"tc": "1b1"}},
    {"engine": {"name": "engine", "git": GIT | {"target": "build"}}},
    {"engine": {"name": "engine", "referee": True}, "limit": None},
    {"variant": "shogi"},
    {"require_system": ["linux"]},
    {"tablebase_adjudication": 3},
    {"keep_games": True},
]


@only("0.1.0")
def test_the_release_plays_and_lists_only_the_runs_that_it_knows(release, today, todays_server, tmp_path):
    api = todays_server
    old = api.launch(params=[ALPHA], pairs=2)
    newer = [api.launch(params=[ALPHA], pairs=2, priority=1, **changes) for changes in NEWER_LAUNCHES]
    newer.append(test := api.launch_test(base={"name": "engine"}, limit={"depth": 1}, pairs=2, priority=1))

    said = release.work(api, tmp_path)
    assert "needs a newer worker" in said and "pipx run --spec" in said
    assert api.run(old)["status"] == "finished"
    assert [api.show(run, "workers") for run in newer] == [[]] * len(newer)
    assert "newer worker" in today.succeed(api, "run", "show", test["id"]).stdout
    assert [run["id"] for run in release.json(api, "run", "list")["runs"]] == [newer[0]["id"], old["id"]]
    assert [run["id"] for run in today.json(api, "run", "list")["runs"]] == [run["id"] for run in (*newer[::-1], old)]

    for run in newer[1:-1]:  # the fake engine plays none of these
        api.act(run, "stop")
    today.work(api, tmp_path)
    assert [api.run(run)["status"] for run in (newer[0], test)] == ["finished", "finished"]
