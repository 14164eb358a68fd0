"""A screen's lease, whose options take listed values."""

import pytest

from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, START, lines_of
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand


@pytest.fixture
def play(scripted_server, run_worker, tmp_path):
    """Plays one pair that sets one option, or leaves the run. Returns the server."""

    def play(name, listed, plus, minus, **script):
        engine = EngineCommand(fake_engine(tmp_path, log=tmp_path / "log", moves=FOOLS_MATE, **script))
        server = scripted_server(pairs=1, names=[name])
        server.values = {"opening": START, "plus": [plus], "minus": [minus]}
        ranges = [{"name": name, "type": "int", "min": 0, "max": 1, "values": listed}]
        server.answers["parameters"] = lambda _: (200, ranges)
        with run_worker(server, engines={"fake": engine}):
            wait_until(lambda: server.results or server.problems())
        return server

    return play


@pytest.mark.parametrize(
    ("name", "listed", "sent", "word", "blames_run"),
    [
        ("Style", ["Solid", "Mad"], "Solid", "accepts Solid, Very Wild", True),
        ("Ponder", [False, 2], False, "true or false", True),
        ("Log File", ["", "notes.txt"], "", "--allow-free-text", False),
        ("Rate", [0.5, 1], "notes.txt", "didn't list", False),
        ("Rate", None, "notes.txt", "no finite number", False),
    ],
)
def test_the_engine_gets_only_values_that_it_takes_and_its_owner_allows(
    play, tmp_path, name, listed, sent, word, blames_run
):
    (problem,) = play(name, listed, sent, sent).problems()
    assert (word in problem["message"], problem["blames_run"]) == (True, blames_run)
    assert not any(line.startswith("setoption") for line in lines_of(tmp_path / "log"))


@pytest.mark.slow
def test_a_pair_has_one_digest_whichever_side_has_the_change_and_a_fault_gives_places(play):
    styles, script = ["Solid", "Very Wild"], {"fault": "a1a1", "fault_if": ("Style", "Very Wild")}
    (first,), (second,) = (play("Style", styles, *sides, **script).results.values() for sides in (styles, styles[::-1]))
    assert (first["games"], second["games"], first["digest"]) == ([1, 1], [0, 0], second["digest"])
    assert [first["faults"][0]["record"][side] for side in ("plus", "minus")] == [[0], [1]]
