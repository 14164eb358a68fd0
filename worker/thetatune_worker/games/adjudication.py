"""Ends a game early when both engines agree on its result."""

from dataclasses import dataclass

from thetatune_worker.engine.uci import Score
from thetatune_worker.rules.base import Ending, Termination


@dataclass(frozen=True)
class Thresholds:
    """The fields of the protocol's `Adjudication`, as plain values for a game process."""

    resign_moves: int
    resign_score: int
    draw_from_move: int
    draw_moves: int
    draw_score: int

    @property
    def active(self) -> bool:
        return self.resign_moves > 0 or self.draw_moves > 0


class Adjudicator:
    """Counts the consecutive plies on which the engines agree. A move without a score resets the counts."""

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._white_ahead = self._black_ahead = self._level = 0

    def judge(self, score: Score | None, by_white: bool, move_number: int) -> Ending | None:
        if score is None:
            self._white_ahead = self._black_ahead = self._level = 0
            return None
        thresholds = self._thresholds
        for_white = score.centipawns if by_white else -score.centipawns
        self._white_ahead = self._white_ahead + 1 if for_white > thresholds.resign_score else 0
        self._black_ahead = self._black_ahead + 1 if for_white < -thresholds.resign_score else 0
        self._level = self._level + 1 if abs(for_white) <= thresholds.draw_score else 0
        if 0 < 2 * thresholds.resign_moves <= self._white_ahead:
            return Ending(1.0, "White wins by adjudication", Termination.ADJUDICATION)
        if 0 < 2 * thresholds.resign_moves <= self._black_ahead:
            return Ending(0.0, "Black wins by adjudication", Termination.ADJUDICATION)
        if 0 < 2 * thresholds.draw_moves <= self._level and move_number >= thresholds.draw_from_move:
            return Ending(0.5, "Draw by adjudication", Termination.ADJUDICATION)
        return None
