import pytest

from thetatune_worker.engine.process import EngineFault
from thetatune_worker.engine.search import HangDetector, Search

DEPTH, NODES = Search(b"", depth=20), Search(b"", nodes=1000)


def hangs_after(search, busy, report=lambda _: (0, 0), slowest=0.0, until=3000):
    """The second at which a search is called a hang, with the default patience of 20 s."""
    elapsed = 0
    detector = HangDetector(search, 20, slowest, lambda: elapsed * busy)
    try:
        for elapsed in range(1, until):
            detector.check(elapsed, *report(elapsed))
    except EngineFault:
        return elapsed
    return None


@pytest.mark.parametrize("search", [DEPTH, NODES])
def test_a_silent_engine_gets_longer_while_it_computes(search):
    assert hangs_after(search, busy=0) == 20
    assert hangs_after(search, busy=0.1) == 80


def test_a_deep_search_whose_iterations_keep_growing_is_no_hang():
    assert hangs_after(DEPTH, busy=1, report=lambda elapsed: (elapsed.bit_length() // 2 + 10, 0)) is None


def test_nodes_without_depth_are_no_progress_towards_a_depth():
    assert hangs_after(DEPTH, busy=1, report=lambda elapsed: (5, 10**6 * elapsed)) == 81


def test_a_slow_engine_that_works_towards_its_nodes_is_no_hang():
    assert hangs_after(NODES, busy=0, report=lambda elapsed: (1, elapsed // 3)) is None


def test_an_engine_that_has_been_slow_before_gets_longer():
    assert hangs_after(DEPTH, busy=1, slowest=30) == 300


def test_a_search_far_past_its_limit_is_ended_at_once():
    assert hangs_after(NODES, busy=1, report=lambda elapsed: (5, 10**6 * elapsed)) == 2
    assert hangs_after(DEPTH, busy=1, report=lambda elapsed: (40, 0)) == 2
