"""The baseline of speed.py: the plainest use of `chess.engine` that ends games by our rules.

python -m benchmarks.games.engine_loop ENGINE DEPTH BOOK   prints the plies played. It imports nothing of ours.
"""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import chess.engine

OPTIONS: dict[str, bool | int] = {"Threads": 1, "Hash": 4, "OwnBook": False}


def play_pairs(argv: list[str], limit: chess.engine.Limit, openings: Sequence[str]) -> int:
    """Return the plies played."""
    plies = 0
    with ExitStack() as stack:
        players = [stack.enter_context(chess.engine.SimpleEngine.popen_uci(argv)) for _ in range(2)]
        for player in players:
            player.configure({name: value for name, value in OPTIONS.items() if name in player.options})
        for number, (opening, white) in enumerate(product(openings, (0, 1))):
            board = chess.Board(opening)
            while not (board.is_game_over() or board.is_fifty_moves() or board.is_repetition(3)):
                move = players[white if board.turn else 1 - white].play(board, limit, game=number).move
                assert move is not None
                board.push(move)
            plies += len(board.move_stack)
    return plies


if __name__ == "__main__":
    engine, depth, book = sys.argv[1:]
    print(play_pairs([engine], chess.engine.Limit(depth=int(depth)), Path(book).read_text().splitlines()))
