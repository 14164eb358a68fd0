"""Short ways to play pairs in tests."""

import chess
import psutil

from tests.fake_engine import fake_engine
from thetatune.protocol.game_settings import GameSettings, Limit
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.games.match_setup import MatchSetup, Side

START = chess.STARTING_FEN
FOOLS_MATE = ["f2f3", "e7e5", "g2g4", "d8h4"]  # Black wins, so a pair without faults scores (0, 1)
DEPTH = Limit(depth=1)


def fake(folder, **script):
    """A probed fake engine that plays the fool's mate unless told otherwise."""
    return probe(EngineCommand(fake_engine(folder, **{"moves": FOOLS_MATE, **script})))


def setup_of(plus, minus=None, limit=DEPTH, options=None, **settings):
    games = GameSettings(
        limit=limit, **{name: settings.pop(name) for name in settings.keys() & GameSettings.model_fields}
    )
    return MatchSetup(Side(plus, options or {}), Side(minus or plus, options or {}), games, **settings)


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def living(pids_file):
    def is_living(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in map(int, lines_of(pids_file)) if is_living(pid)]
