"""A test's lease, which has a `base`."""

import pytest

from tests.fake_engine import fake_engine
from tests.playing import lines_of
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand


@pytest.fixture
def play_test(scripted_server, run_worker, tmp_path):
    """Plays one pair of a test, or leaves it. Returns the server. The base benches 7 nodes and the new engine 5."""

    def play(new=(), base=(), base_script=(), **lease):
        engines = {}
        for name, bench, script in (("new", "5 nodes 4000 nps", {}), ("old", "7 nodes 1000 nps", dict(base_script))):
            fake = fake_engine(tmp_path, name=name.title(), log=tmp_path / f"{name}.log", **script)
            (wrapper := tmp_path / name).write_text(f'#!/bin/sh\n[ "$1" ] || exec {fake}\necho {bench}\n')
            wrapper.chmod(0o755)
            engines[name] = EngineCommand(wrapper)
        sides = {"engine": {"name": "new", **dict(new)}, "base": {"name": "old", **dict(base)}}
        server = scripted_server(pairs=1, names=[], verification=True, **sides, **lease)
        server.values |= {"plus": [], "minus": []}
        with run_worker(server, engines=engines):
            wait_until(lambda: server.results or server.problems())
        return server

    return play


@pytest.mark.slow
def test_each_engine_plays_with_its_own_options_and_is_named_in_the_report(play_test, tmp_path):
    server = play_test({"options": {"Alpha": 1}, "bench": 5}, {"options": {"Beta": 2}, "bench": 7}, {"fault": "0000"})
    (result,) = server.results.values()
    assert result["games"] == [1, 1]
    assert [fault["record"]["side"] for fault in result["faults"]] == ["minus", "minus"]
    assert result["faults"][0]["detail"].startswith("Old (base) answered")
    report = server.seen("results")[0].body
    assert [(report[side]["name"], report[side]["nps"]) for side in ("engine", "base")] == [
        ("New", 4000),
        ("Old", 1000),
    ]
    for name, sent in (("new", "setoption name Alpha value 1"), ("old", "setoption name Beta value 2")):
        assert [line for line in lines_of(tmp_path / f"{name}.log") if "Alpha" in line or "Beta" in line] == [sent]


@pytest.mark.slow
def test_both_engines_get_the_same_time_so_that_a_faster_one_keeps_its_advantage(play_test, tmp_path):
    play_test({"reference_nps": 2000}, {"reference_nps": 2000}, limit={"movetime": 4000})
    for name in ("new", "old"):
        assert "go movetime 5000" in lines_of(tmp_path / f"{name}.log")  # by the mean of 0.5 and 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "words", "blames_run"),
    [
        ({"name": "absent"}, "has no engine", False),
        ({"bench": 5}, "gives 7", False),
        ({"reference_nps": 10**7}, "10,000 times longer", False),
        ({"binaries": {"linux-x86_64": "0" * 64}}, "--allow-downloads", False),
        ({"git": {"url": "file:///nowhere", "commit": "0" * 40}}, "--allow-repository", False),
        ({"options": {"Log File": "notes.txt"}}, "--allow-free-text", False),
        ({"options": {"Gamma": 1}}, '"Gamma" is not an option of Old', True),
    ],
)
def test_the_base_has_its_own_opt_ins_and_checks(play_test, base, words, blames_run):
    server = play_test(base=base, limit={"tc": "10"})
    (problem,) = server.problems()
    assert problem["message"].startswith("The base engine, ")
    assert words in problem["message"]
    assert (problem["blames_run"], server.results) == (blames_run, {})


@pytest.mark.slow
def test_a_lease_with_other_time_odds_is_not_played_with_those_of_the_last(scripted_server, run_worker, tmp_path):
    sides = {"engine": {"name": "fake"}, "base": {"name": "fake"}}
    server = scripted_server(pairs=1, names=[], verification=True, limit={"tc": "100"}, **sides)
    server.values |= {"plus": [], "minus": []}
    with run_worker(server, {"log": tmp_path / "log"}):
        wait_until(lambda: server.results)
        server.lease["base_tc"] = "300"  # as when a restored backup gives the run's id to another run
        server.open.append(1)
        wait_until(lambda: len(server.results) == 2)
    assert any("time 300000" in line for line in lines_of(tmp_path / "log"))


@pytest.mark.slow
def test_games_against_the_start_are_not_said_to_be_a_verification(scripted_server, run_worker):
    server = scripted_server(pairs=1, verification=True)  # check games have this field too
    with run_worker(server) as worker:
        wait_until(lambda: server.results)
    assert any(line.startswith("Playing a check or verification of run 1:") for line in worker.messages)
