"""Which parameters the gain came from, which changes are worth keeping, and which parameters the games don't show."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from thetatune.arrays import Mask, Vector
from thetatune.gain.curves import Curves
from thetatune.gain.model import GainPosterior
from thetatune.optimisers.cubics import CURVATURE, SLOPE
from thetatune.parameters import Space

LEAN_KEEPS = 0.97  # of the estimated gain
UNSEEN_HOLD = 0.04  # the most that the unseen parameters hold together, of the estimated Elo at stake
_FAINT, _CLEAR = 2.0, 3.0  # an effect's size, in standard errors
_CLOCK_WORDS = frozenset({"time", "tm", "timeman", "clock", "overhead", "mtg", "increment", "stability", "instability"})
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


@dataclass(frozen=True)
class Attribution:
    gains: Vector  # in Elo
    unseen: Mask  # the games show no effect, and leave room for only a small one
    clear: Mask  # the games show a slope or a curvature beyond doubt
    finds_gain: bool = False  # the model does, whatever its size may be
    curves: Curves | None = None  # release 0.2.0 stored none

    @classmethod
    def of(cls, fit: GainPosterior) -> "Attribution":
        effect, unseen = _effect(fit), np.zeros(len(fit.gains), np.bool_)
        # Until the tune has found most of what there is, a parameter that matters can look like one that doesn't.
        if fit.finds_gain and fit.shortfalls.sum() < fit.elo:
            stakes = np.maximum(fit.gains + fit.shortfalls, 0)
            faint = np.flatnonzero((effect < _FAINT) & (fit.gram[SLOPE, SLOPE] > 0))
            order = faint[np.argsort(stakes[faint], kind="stable")]
            unseen[order[np.cumsum(stakes[order]) < UNSEEN_HOLD * stakes.sum()]] = True
        return cls(fit.gains, unseen, effect > _CLEAR, fit.finds_gain, fit.curves)

    def without_clock(self, space: Space) -> "Attribution":
        """For games without a clock. What seems to be gained by its parameters is luck, unless the effect is clear."""
        idle = clock_parameters(space) & ~self.clear
        return replace(self, gains=np.where(idle, 0.0, self.gains), unseen=self.unseen | idle)

    def shares(self) -> Vector | None:
        """Each parameter's part of what the parameters that gained have gained. None unless the whole is a gain."""
        gains = np.maximum(self.gains, 0)
        return gains / gains.sum() if self.gains.sum() > 0 else None

    def lean(self, space: Space, theta: Vector) -> Vector:
        """θ with only the changes that gain most, as few as make up LEAN_KEEPS of the gain."""
        gains = np.maximum(self.gains, 0)
        order = np.argsort(-gains, kind="stable")
        before = np.cumsum(gains[order]) - gains[order]
        values, kept = space.start.copy(), order[before < LEAN_KEEPS * gains.sum()]
        values[kept] = theta[kept]
        return values

    def dump(self) -> bytes:
        assert self.curves
        each = self.gains.astype("<f8").tobytes() + self.unseen.tobytes() + self.clear.tobytes()
        return each + bytes([self.finds_gain]) + self.curves.dump()

    @classmethod
    def load(cls, state: bytes, size: int) -> "Attribution":
        unseen, clear = np.frombuffer(state, np.bool_, 2 * size, offset=8 * size).reshape(2, size)
        found = cls(np.frombuffer(state, "<f8", size), unseen, clear)
        rest = state[10 * size :]
        return replace(found, finds_gain=bool(rest[0]), curves=Curves.load(rest[1:])) if rest else found


@lru_cache(maxsize=8)
def clock_parameters(space: Space) -> Mask:
    """The tuned parameters whose names have a word of time management, as in `softTimeScale` or `NODE_TM_BASE`."""
    named = [not _CLOCK_WORDS.isdisjoint(map(str.lower, _WORD.findall(name))) for name in space.names]
    tuned: Mask = np.array(named) & ~space.held
    return tuned


def _effect(fit: GainPosterior) -> Vector:
    """The larger z-score of the slope and of the curvature, without the prior."""
    gram, moments = fit.gram, fit.moments
    of_slope = np.maximum(gram[SLOPE, SLOPE], 1e-30)
    overlap = gram[SLOPE, CURVATURE] / of_slope
    of_curvature = gram[CURVATURE, CURVATURE] - overlap * gram[SLOPE, CURVATURE]
    of_curvature = np.maximum(of_curvature, 1e-9 * of_slope)  # anything less is a rounding error
    curvature = (moments[CURVATURE] - overlap * moments[SLOPE]) / np.sqrt(of_curvature)
    effect: Vector = np.maximum(np.abs(moments[SLOPE]) / np.sqrt(of_slope), curvature)
    return effect
