"""The CPU time that refereeing a move takes in Fairy-Stockfish's variants, against asking pyffish after every move.

python -m benchmarks.games.variants [VARIANT …] [--games N] [--plies N]

The games are random, with some moves taken back so that positions repeat. Both ways must end each game alike.
"""

import argparse
import random
import sys
from time import process_time

import pyffish

from benchmarks.tables import print_header, print_row
from thetatune.variants import VARIANTS
from thetatune.variants.base import Review

_TAKEN_BACK = 0.3


def asking_every_move(variant: str, fen: str, plies: int, draws: random.Random) -> tuple[list[str], int | None]:
    """Play a random game. Return its moves, and its value for the side to move if it ended."""
    moves: list[str] = []
    while legal := pyffish.legal_moves(variant, fen, moves):
        is_over, value = pyffish.is_optional_game_end(variant, fen, moves)
        if is_over or all(pyffish.has_insufficient_material(variant, fen, moves)):
            return moves, value if is_over else 0
        if len(moves) == plies:
            return moves, None
        back = [move for move in legal for old in moves[-2:-1] if old in (move[2:] + move[:2], move[3:] + move[:3])]
        moves.append(draws.choice(back if back and draws.random() < _TAKEN_BACK else legal))
    return moves, pyffish.game_result(variant, fen, moves)


def in_batches(variant: str, fen: str, moves: list[str]) -> Review | None:
    rules = VARIANTS[variant].rules(fen)
    for move in moves:
        if rules.play(move.encode()) is None:
            sys.exit(f"{variant}: {move} was refused in {' '.join(moves)}")
        if review := rules.review(final=False):
            return review
    return rules.review(final=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("variants", nargs="*", default=["xiangqi", "makruk", "janggi"])
    parser.add_argument("--games", type=int, default=4)
    parser.add_argument("--plies", type=int, default=120)
    arguments = parser.parse_args()
    print_header("variant", "ms a move", "asking every move", "ratio")
    for variant in arguments.variants:
        fen, plies, ours, baseline = pyffish.start_fen(variant), 0, 0.0, 0.0
        for game in range(arguments.games):
            started = process_time()
            moves, value = asking_every_move(variant, fen, arguments.plies, random.Random(game))
            between = process_time()
            review = in_batches(variant, fen, moves)
            plies, baseline, ours = plies + len(moves), baseline + between - started, ours + process_time() - between
            sign = 1 if (len(moves) % 2 == 0) == (fen.split()[1] == "w") else -1
            expected = None if value is None else (len(moves), 0.5 if value == 0 else float(sign * value > 0))
            if (review and review.ending and (review.plies, review.ending.white_score)) != expected:
                sys.exit(f"{variant}: {review} is not {expected} after {' '.join(moves)}")
        print_row(variant, f"{1000 * ours / plies:.2f}", f"{1000 * baseline / plies:.1f}", f"{baseline / ours:.0f}")


if __name__ == "__main__":
    main()
