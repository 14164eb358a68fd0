"""Ends a game early when both engines agree on its result."""

from dataclasses import dataclass

from thetatune.variants.base import Ending, Rules, Score, Termination, Variant

_DRAW = Ending(0.5, "Draw by adjudication", Termination.ADJUDICATION)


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
    """Counts consecutive plies as fastchess does (docs/games.md). A move without a score resets the counts."""

    def __init__(self, thresholds: Thresholds, variant: Variant) -> None:
        self._variant = variant
        self._thresholds = thresholds
        self._decisive = self._level = 0
        self._last_centipawns = 0

    def judge(self, score: Score | None, position: Rules) -> Ending | None:
        """Take the score that an engine gave with its move, and the position after that move."""
        if score is None:
            self._decisive = self._level = 0
            return None
        thresholds = self._thresholds
        own, opponents = score.centipawns, self._last_centipawns
        self._last_centipawns = own
        self._decisive = self._decisive + 1 if abs(own) >= thresholds.resign_score else 0
        if position.halfmove_clock == 0:
            self._level = 0
        self._level = self._level + 1 if abs(own) <= thresholds.draw_score else 0
        if 0 < 2 * thresholds.resign_moves <= self._decisive and own < 0 <= opponents:
            return self._variant.win(position.white_to_move, "wins by adjudication", Termination.ADJUDICATION)
        if 0 < 2 * thresholds.draw_moves <= self._level and position.move_number > thresholds.draw_from_move:
            return _DRAW
        return None
