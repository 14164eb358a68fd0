"""Plays pairs of Lines of Action for thetatune: one request on each line of input, one answer on each of output."""

import json
import sys
from collections import Counter
from random import Random

from player import Weights, best_move
from rules import BLACK, WHITE, moves, result

RANDOM_PLIES = 4  # they take the place of a book
MAX_PLIES = 200


def play(black: Weights, white: Weights, seed: int) -> float:
    """Black's score. A position's third occurrence is a draw, and so is a game that reaches MAX_PLIES."""
    random, own, other = Random(seed), BLACK, WHITE
    seen: Counter[tuple[int, int, int]] = Counter()
    for ply in range(MAX_PLIES):
        if ply < RANDOM_PLIES:
            own, other = random.choice(moves(own, other))
        else:
            own, other = best_move(own, other, white if ply % 2 else black, random)
        if (score := result(own, other)) is not None:
            return 1 - score if ply % 2 else score
        seen[own, other, ply % 2] += 1
        if seen[own, other, ply % 2] == 3:
            break
        own, other = other, own
    return 0.5


if __name__ == "__main__":
    for line in sys.stdin:
        pair = json.loads(line)
        plus, minus, seed = pair["plus"], pair["minus"], pair["seed"]
        print(json.dumps({"games": [play(plus, minus, seed), 1 - play(minus, plus, seed)]}), flush=True)
