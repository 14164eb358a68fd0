import io
from functools import cache

import chess.pgn
import pytest

from tests.playing import fake, setup_of
from tests.system import require
from thetatune.formats.books import default_book
from thetatune.protocol.game_settings import NO_ADJUDICATION, Limit
from thetatune.variants.chess import BOARDS
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.engine.validation import option_problems

pytestmark = pytest.mark.slow

HASH = {"Hash": 4}
ATOMIC = "option name UCI_Variant type combo default chess var chess var atomic"
CHESS960 = "2rkr3/2p1p3/8/8/8/8/8/RK6 w A - 0 1"  # castling, with the king's one step to c1, is mate


@cache
def real(program):
    return probe(EngineCommand.parse(require(program)))


def games_of(result):
    assert result.forfeits == (None, None)
    pgn = io.StringIO(result.pgn)
    games = [chess.pgn.read_game(pgn), chess.pgn.read_game(pgn)]
    assert [game.errors for game in games] == [[], []]
    return games


@pytest.mark.parametrize("program", ["toga2", "glaurung", "stockfish", "ethereal-chess", "fairy-stockfish"])
def test_each_engine_plays_to_an_ending_that_python_chess_confirms(play, program):
    setup = setup_of(real(program), limit=Limit(depth=2), options=HASH, adjudication=NO_ADJUDICATION, pgn=True)
    result = play(setup, default_book()[0])
    results = [game.end().board().result(claim_draw=True) for game in games_of(result)]
    white_scores = [{"1-0": 1, "1/2-1/2": 0.5, "0-1": 0}[result] for result in results]
    assert result.scores == (white_scores[0], 1 - white_scores[1])


def test_values_reach_a_real_engine_on_the_right_side(play):
    setup = setup_of(real("toga2"), limit=Limit(depth=2), options=HASH, names=["material"])
    assert sum(sum(play(setup, opening, [100], [0]).scores) for opening in default_book()[:3]) >= 5


@pytest.mark.parametrize("program", ["stockfish", "ethereal-chess"])
def test_chess960_is_played_with_castling(play, program):
    result = play(setup_of(real(program), limit=Limit(depth=4), options=HASH, chess960=True, pgn=True), CHESS960)
    assert games_of(result)[0].headers["Variant"] == "Chess960"
    assert result.pgn.count("1. O-O-O#") == 2


def test_an_engine_without_chess960_is_refused():
    assert "doesn't play Chess960" in option_problems(real("toga2"), {}, chess960=True)[0]


@pytest.mark.parametrize("variant", [variant for variant in BOARDS if variant != "chess"])
def test_every_variant_is_played_without_faults(play, variant, tmp_path):
    # Debian's Fairy-Stockfish is too old for atomic.
    engine = fake(tmp_path, options=[ATOMIC]) if variant == "atomic" else real("fairy-stockfish")
    setup = setup_of(
        engine, limit=Limit(depth=2), options=HASH, variant=variant, adjudication=NO_ADJUDICATION, pgn=True
    )
    for game in games_of(play(setup, BOARDS[variant]().fen())):
        board = game.end().board()
        assert board.uci_variant == variant
        assert board.result(claim_draw=True) == game.headers["Result"]


def test_stockfish_loses_no_game_on_time_with_nodestime(play):
    options = {**HASH, "nodestime": 50, "Move Overhead": 0}
    games_of(play(setup_of(real("stockfish"), limit=Limit(tc="0.2+0.002"), options=options, margin_ms=0, pgn=True)))


def test_a_real_engine_plays_on_the_clock(play):
    # Not Glaurung, which answers with no move when its clock is about to run out.
    setup = setup_of(real("stockfish"), limit=Limit(tc="0.1+0.001"), options=HASH, margin_ms=30_000, pgn=True)
    assert games_of(play(setup))[0].headers["TimeControl"] == "0.1+0.001"


def test_toga_is_caught_ignoring_go_nodes(play):
    result = play(setup_of(real("toga2"), real("glaurung"), Limit(nodes=20_000), HASH, hang_seconds=1000))
    assert all("Toga II 3.0 (plus) ignores `go nodes`" in forfeit.detail for forfeit in result.forfeits)
