"""Alpha-beta search with quiescence and iterative deepening."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from thetatune_cli.sample_engine.evaluation import Evaluation, Weights
from thetatune_cli.sample_engine.position import KING, PAWN, RAYS, THEIRS, Move, Position

MATE = 100_000
MAX_PLY = 100

# For each piece and each square of the other king, the squares from which it might give check.
_CHECKS = {
    piece: [{square for ray in rays[king] for square in ray} for king in range(64)] for piece, rays in RAYS.items()
} | {PAWN: [{king - 7, king - 9} for king in range(64)]}


class Limits(NamedTuple):
    depth: float = math.inf
    nodes: float = math.inf
    seconds: float = math.inf


class SearchResult(NamedTuple):
    depth: int
    score: int
    move: Move


class _LimitReached(Exception):
    pass


class Search:
    def __init__(self, game: Sequence[Position], weights: Weights, limits: Limits) -> None:
        self.root = game[-1]
        self.nodes = 0
        self.started = time.monotonic()
        self._limits = limits
        self._deadline = self.started + limits.seconds
        self._next_check = math.inf  # the first ply always finishes, so that there is a move to play
        self._evaluation = Evaluation(weights, self.root)
        self._seen = set(game)  # repeating any of these positions scores as a draw

    def stop(self) -> None:
        self._deadline = -math.inf

    def deepen(self) -> Iterator[SearchResult]:
        """Yield the best move at each depth until a limit is reached. Yield nothing if the game is over."""
        root, score = self.root, self._evaluation.score(self.root)
        ranked = self._evaluation.gains(root, root.moves())
        root_moves = [(move, child, score + gain) for _, gain, move in ranked if (child := root.play(move))]
        depth = 0
        while root_moves and depth < min(self._limits.depth, MAX_PLY):
            depth += 1
            alpha, best = -MATE, 0
            try:
                for index, (_, child, after) in enumerate(root_moves):
                    if (value := -self._search(child, -after, -MATE, -alpha, depth - 1, 1)) > alpha:
                        alpha, best = value, index
            except _LimitReached:
                return
            root_moves.insert(0, root_moves.pop(best))
            yield SearchResult(depth, alpha, root_moves[0][0])
            self._next_check = 0

    def _count_node(self) -> None:
        self.nodes += 1
        if self.nodes >= self._next_check:
            if self.nodes >= self._limits.nodes or time.monotonic() >= self._deadline:
                raise _LimitReached
            self._next_check = min(self.nodes + 32, self._limits.nodes)

    def _search(self, position: Position, score: int, alpha: int, beta: int, depth: int, ply: int) -> int:
        if position in self._seen:
            return 0
        in_check = position.in_check()
        if (depth <= 0 and not in_check) or ply >= MAX_PLY:
            return self._quiesce(position, score, alpha, beta)
        self._count_node()
        self._seen.add(position)
        their_king, can_move = position.board.index(KING + THEIRS), False
        for _, gain, move in self._evaluation.gains(position, position.moves()):
            # At the last ply the opponent can stand pat, unless the move gives check.
            futile = depth <= 1 and score + gain <= alpha and move[1] not in _CHECKS[move[2]][their_king]
            if (futile and can_move) or not (child := position.play(move)):
                continue
            can_move = True
            alpha = max(alpha, -self._search(child, -score - gain, -beta, -alpha, depth - 1, ply + 1))
            if alpha >= beta:
                break
        self._seen.remove(position)
        if can_move:
            return alpha
        return ply - MATE if in_check else 0

    def _quiesce(self, position: Position, score: int, alpha: int, beta: int) -> int:
        """Play out the captures, so that no position is judged in the middle of an exchange."""
        self._count_node()
        if score >= beta:
            return score
        alpha = max(alpha, score)
        for _, gain, move in self._evaluation.gains(position, position.moves(quiet=False)):
            if score + gain > alpha and (child := position.play(move)):
                alpha = max(alpha, -self._quiesce(child, -score - gain, -beta, -alpha))
                if alpha >= beta:
                    break
        return alpha
