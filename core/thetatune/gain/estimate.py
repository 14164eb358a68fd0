"""The gain's 95% interval: the posterior's, widened for losses that aren't cubics."""

import math
import struct
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thetatune.arrays import Vector
from thetatune.gain.model import GainPosterior
from thetatune.optimisers.cubics import CURVATURE, SKEW, SLOPE, Terms

# The parts of the interval, which add in quadrature. They are fitted together, on some of the simulator's families, so
# a change to one needs `benchmarks.statistics.calibration gain` again.
_DEVIATIONS = 1.4  # of the posterior
_SHARE_OF_GAIN, _SHARE_OF_LOSS = 0.45, 0.4  # of the estimate
_KINKS, _MOST_FOR_KINKS = 5.2, 6.6
_DIPS, _MOST_FOR_DIPS, _DIPS_HALVED_AT = 5.0, 2.25, 35.0  # the most is for each unit of the probes' width
_LOPSIDED = 0.6
# One parameter's gain may be this much more, or less, once it is this large. These are fitted on real games.
_MOST_ABOVE, _ALL_ABOVE_AT = 1.5, 150.0
_MOST_BELOW, _ALL_BELOW_AT = 0.7, 400.0
# A run is watched throughout, so a lower end above 0 needs more than one look's evidence.
_DEVIATIONS_TO_CLAIM = 2.5
_STEEP_PROBE = 10.0  # the Elo that one parameter's probe costs
_LEVEL_SHORTFALL = 0.2  # as a share of the gain


@dataclass(frozen=True)
class GainEstimate:
    """The Elo of θ over the start, after `pairs` results."""

    pairs: int
    elo: float
    low: float
    high: float
    shortfall: float  # the Elo that the best values would add

    PACKED: ClassVar[struct.Struct] = struct.Struct("<q4d")

    @property
    def levelled(self) -> bool:
        """Whether there is a gain, and little is left to add to it."""
        return self.low > 0 and self.shortfall < _LEVEL_SHORTFALL * self.elo

    def dump(self) -> bytes:
        return self.PACKED.pack(self.pairs, self.elo, self.low, self.high, self.shortfall)

    @classmethod
    def load(cls, state: bytes | None) -> "GainEstimate | None":
        """From bytes that begin with a `dump`. None if there is no estimate yet."""
        return estimate if state and (estimate := cls(*cls.PACKED.unpack_from(state))).pairs else None


def estimate_gain(fit: GainPosterior, position: Vector, pairs: int) -> GainEstimate:
    """`position` is θ's distance from the start, in units."""
    elo, width, curvature = float(fit.gains.sum()), _mean_width(fit.gram), fit.cubic[CURVATURE]
    gained, lost = max(elo, 0), max(-elo, 0)
    shortfall = float(fit.shortfalls.sum())
    either_way = math.hypot(_DEVIATIONS * fit.deviation, _SHARE_OF_LOSS * lost)
    # A start on a kink looks like the bottom of a bowl, but leaving it costs in proportion to the distance.
    kinks = max(min(_KINKS * math.sqrt(np.sum(curvature * width * np.abs(position))), _MOST_FOR_KINKS) - gained, 0)
    # A wide probe steps over a narrow dip, and so misses some of its depth.
    probed_widely = float(np.maximum(fit.gains, curvature * position**2 / 2) @ np.clip(width - 1, 0, 1))
    usual_width = max(float(np.median(width[width > 0])), 1.0) if width.any() else 1.0
    most_for_dips = _MOST_FOR_DIPS * max(usual_width, 2) / (1 + gained / _DIPS_HALVED_AT)
    dips = most_for_dips * math.tanh(_DIPS * probed_widely / most_for_dips)
    # It also feels a steep wall from afar, and so finds a gain in backing away from it.
    walls = _LOPSIDED * math.sqrt(max(-float(fit.cubic[SKEW] @ (position * width**2)) / 6, 0) * gained)
    # Where one value is worth a hundred Elo, its loss is seldom a cubic, and small steps of Elo no longer add up.
    each = np.maximum(fit.gains, 0)
    much_less = _MOST_BELOW * float(each @ np.minimum(each / _ALL_BELOW_AT, 1))
    much_more = _MOST_ABOVE * float(each @ np.minimum(each / _ALL_ABOVE_AT, 1))
    misfit = _SHARE_OF_GAIN * gained  # above the estimate, `dips` takes its place as the probes widen
    low = elo - math.hypot(either_way, misfit, kinks, walls, much_less)
    high = elo + math.hypot(either_way, misfit / usual_width, kinks / 2, dips, math.sqrt(shortfall), much_more)

    # Probes that reach far up a lopsided loss show a slope even at the best value. Moves much longer than the probes
    # can't be due to that.
    steep = np.minimum(curvature * width**2 / 2 / _STEEP_PROBE, 1)
    doubtful = np.maximum(fit.gains, 0) * steep * width**2 / np.maximum(width**2 + 4 * position**2, 1e-300)
    if elo <= _DEVIATIONS_TO_CLAIM * fit.deviation + doubtful.sum():
        low = min(low, 0.0)
    return GainEstimate(pairs, elo, low, high, shortfall)


def _mean_width(gram: Terms) -> Vector:
    """The half-width of the probes that were played, weighted by what each says about the slope."""
    squared = np.maximum(6 * gram[SLOPE, SKEW] - 3 * gram[CURVATURE, CURVATURE], 0)
    width: Vector = np.sqrt(squared / np.maximum(gram[SLOPE, SLOPE], 1e-300))
    return width
