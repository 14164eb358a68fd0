import pytest

from tests.playing import START
from thetatune_worker.games.table import Table
from thetatune_worker.games.terms import Assignment


@pytest.fixture
def play():
    """Plays a pair in this process, on engines that are kept until the test ends."""
    table = Table()

    def play_pair(setup, opening=START, plus=(), minus=()):
        return table.play(setup.terms, Assignment(None, opening, plus, minus, 1))

    yield play_pair
    table.clear()
