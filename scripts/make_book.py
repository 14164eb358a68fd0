"""Make the built-in book: distinct, quiet, roughly level positions, four moves into a game.

    python scripts/make_book.py stockfish > core/thetatune/formats/books/default.epd

Each move is drawn from those that the engine, in a shallow search, finds nearly as good as its best. A deeper search
then judges where the line ends. Searches are by depth on one thread, so the same engine and seed give the same book.
"""

import argparse
import random
import sys
from collections.abc import Iterator
from itertools import islice

import chess
import chess.engine

PLIES = 8
CANDIDATES = 8
CHOICE_LIMIT = chess.engine.Limit(depth=4)
CHOICE_MARGIN_CP = 60
JUDGE_LIMIT = chess.engine.Limit(depth=9)
BALANCE_CP = 70
MATE_CP = 100_000


def centipawns(line: chess.engine.InfoDict) -> int:
    return line["score"].relative.score(mate_score=MATE_CP)


def good_moves(engine: chess.engine.SimpleEngine, board: chess.Board) -> list[chess.Move]:
    lines = engine.analyse(board, CHOICE_LIMIT, multipv=CANDIDATES)
    return [line["pv"][0] for line in lines if centipawns(line) >= centipawns(lines[0]) - CHOICE_MARGIN_CP]


def is_level(engine: chess.engine.SimpleEngine, board: chess.Board) -> bool:
    """Level in material too, so that an engine which can't see the compensation still has a game."""
    if board.is_check() or board.is_game_over():
        return False
    if any(len(board.pieces(kind, chess.WHITE)) != len(board.pieces(kind, chess.BLACK)) for kind in chess.PIECE_TYPES):
        return False
    return abs(centipawns(engine.analyse(board, JUDGE_LIMIT))) <= BALANCE_CP


def openings(engine: chess.engine.SimpleEngine, seed: int) -> Iterator[str]:
    draws = random.Random(seed)
    choices: dict[str, list[chess.Move]] = {}
    judged: set[str] = set()
    while True:
        board = chess.Board()
        while board.ply() < PLIES and not board.is_game_over():
            if (position := board.epd()) not in choices:
                choices[position] = good_moves(engine, board)
            board.push(draws.choice(choices[position]))
        if (position := board.epd()) not in judged:
            judged.add(position)
            if is_level(engine, board):
                yield board.fen()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("engine", help="the path of a UCI engine with MultiPV")
    parser.add_argument("--positions", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with chess.engine.SimpleEngine.popen_uci(arguments.engine, timeout=120) as engine:
        for done, fen in enumerate(islice(openings(engine, arguments.seed), arguments.positions), 1):
            print(fen)
            if done % 500 == 0:
                print(f"{done} of {arguments.positions}", file=sys.stderr)


if __name__ == "__main__":
    main()
