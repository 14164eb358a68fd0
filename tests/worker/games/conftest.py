import pytest

from tests.playing import START
from thetatune_worker.games.messages import PairRequest
from thetatune_worker.games.pair_player import PairPlayer


@pytest.fixture
def play():
    """Plays a pair in this process, on engines that are kept until the test ends."""
    player = PairPlayer()

    def play_pair(setup, opening=START, plus=(), minus=()):
        return player.play(setup.game_config, PairRequest(None, opening, plus, minus, 1))

    yield play_pair
    player.stop_engines()
