import random
import re
import subprocess
import sys

import chess
import chess.engine
import pytest

from thetatune_cli.sample_engine.evaluation import Evaluation, Weights
from thetatune_cli.sample_engine.position import Position

COMMAND = [sys.executable, "-m", "thetatune_cli.sample_engine"]
STARTS = [
    chess.STARTING_FEN,
    "r3k2r/pPp2ppp/2n2n2/3pP3/1b4b1/2N2N2/P1PP1PpP/R3K2R w KQkq d6 0 9",  # castling, en passant, promotions
    "r3k2r/8/8/8/8/8/8/R3K2R b KQkq - 0 1",
    "8/2p5/8/KP5r/6p1/8/5P1P/6k1 b - - 0 1",  # en passant would expose the king along the rank
    "4k3/p6p/8/1P4P1/1p4p1/8/P6P/4K3 w - - 0 1",  # double steps at the board's edges
]


@pytest.fixture
def engine():
    with chess.engine.SimpleEngine.popen_uci(COMMAND, timeout=60) as process:
        yield process


def legal(position):
    return {position.uci(move): child for move in position.moves() if (child := position.play(move))}


def perft(position, depth):
    return sum(perft(child, depth - 1) for child in legal(position).values()) if depth else 1


def reference_perft(board, depth):
    if depth == 1:
        return board.legal_moves.count()
    total = 0
    for move in board.legal_moves:
        board.push(move)
        total += reference_perft(board, depth - 1)
        board.pop()
    return total


def random_games(fen):
    chooser = random.Random(fen)
    for _ in range(6):
        board, position = chess.Board(fen), Position.from_fen(fen)
        while not board.is_game_over() and len(board.move_stack) < 80:
            yield board, position
            move = chooser.choice(list(board.legal_moves))
            board.push(move)
            position = position.after(move.uci())


@pytest.mark.parametrize("fen", STARTS)
def test_perft_agrees_with_python_chess(fen):
    assert perft(Position.from_fen(fen), 3) == reference_perft(chess.Board(fen), 3)


@pytest.mark.parametrize("fen", STARTS)
def test_moves_and_checks_agree_with_python_chess_through_whole_games(fen):
    for board, position in random_games(fen):
        assert set(legal(position)) == set(legal(Position.from_fen(board.fen()))) == set(map(str, board.legal_moves))
        assert position.in_check() == board.is_check()
        forcing = {position.uci(move) for move in position.moves(quiet=False) if position.play(move)}
        assert forcing == {str(move) for move in board.legal_moves if board.is_capture(move) or move.promotion}


@pytest.mark.parametrize("fen", STARTS)
def test_the_incremental_score_equals_a_full_evaluation(fen):
    for _, position in random_games(fen):
        evaluation = Evaluation(Weights(), position)
        before = evaluation.score(position)
        for _, gain, move in evaluation.gains(position, position.moves()):
            if child := position.play(move):
                assert evaluation.score(child) == -(before + gain)


@pytest.mark.parametrize("weight", Weights._fields)
def test_every_weight_changes_the_evaluation(weight):
    changed = Weights()._replace(**{weight: getattr(Weights(), weight) + 50})
    positions = [position for fen in STARTS[:3] for _, position in random_games(fen)]
    assert any(Evaluation(changed, p).score(p) != Evaluation(Weights(), p).score(p) for p in positions)


def test_it_finds_a_mate_in_two(engine):
    info = engine.analyse(chess.Board("7k/8/8/8/8/8/R7/1R2K3 w - - 0 1"), chess.engine.Limit(depth=3))
    assert info["score"].white() == chess.engine.Mate(2)


def test_an_option_changes_what_it_plays(engine):
    fork = chess.Board("4k3/8/2r1b3/3P4/8/8/8/K7 w - - 0 1")
    assert str(engine.play(fork, chess.engine.Limit(depth=2)).move) == "d5c6"
    engine.configure({"Bishop Value": 900})
    assert str(engine.play(fork, chess.engine.Limit(depth=2)).move) == "d5e6"


@pytest.mark.parametrize(
    "limit",
    [{"nodes": 1}, {"nodes": 500}, {"time": 0.02}, {"white_clock": 0.5, "black_clock": 900, "white_inc": 0.01}],
)
def test_it_stops_under_every_limit(engine, limit):
    played = engine.play(chess.Board(), chess.engine.Limit(**limit), info=chess.engine.INFO_BASIC)
    assert played.move in chess.Board().legal_moves
    assert played.info["nodes"] <= max(limit.get("nodes", 100_000), 20)


def test_an_endless_search_answers_stop(engine):
    with engine.analysis(chess.Board()) as analysis:
        analysis.get()
        analysis.stop()
        assert analysis.wait().move in chess.Board().legal_moves


def test_nonsense_is_refused_and_the_engine_goes_on():
    lines = "position fen 8/8 w\nposition startpos moves e2e5\nsetoption name Rook Value value x\n\nxyzzy\nisready\n"
    done = subprocess.run(COMMAND, input=lines, capture_output=True, text=True, check=True)
    assert done.stdout.count("was refused") == 3
    assert done.stdout.endswith("readyok\n")


@pytest.mark.slow
def test_bench_counts_the_same_nodes_every_time():
    outputs = [subprocess.run([*COMMAND, "bench"], capture_output=True, text=True, check=True).stdout for _ in "ab"]
    first, second = (re.search(r"(\d+) nodes \d+ nps\n$", output)[1] for output in outputs)
    assert first == second != "0"
