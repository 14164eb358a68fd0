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
# a change to one needs `benchmarks.calibration gain` again.
_DEVIATIONS = 1.5  # of the posterior
_SHARE_OF_GAIN, _SHARE_OF_LOSS = 0.2, 0.4  # of the estimate
_KINKS, _MOST_FOR_KINKS = 3.2, 8.0
_DIPS, _MOST_FOR_DIPS = 3.0, 8.5
_FLOORS, _LEAST_FOR_FLOORS = 0.55, 8.0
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
    either_way = math.hypot(_DEVIATIONS * fit.deviation, _SHARE_OF_GAIN * gained, _SHARE_OF_LOSS * lost)
    # A start on a kink looks like the bottom of a bowl, but leaving it costs in proportion to the distance.
    kinks = max(min(_KINKS * math.sqrt(np.sum(curvature * width * np.abs(position))), _MOST_FOR_KINKS) - gained, 0)
    # A wide probe steps over a narrow dip, and so misses some of its depth. It also feels the walls around a level
    # floor, and so finds a gain in crossing it.
    probed_widely = float(np.maximum(fit.gains, curvature * position**2 / 2) @ np.clip(width - 1, 0, 1))
    dips = _MOST_FOR_DIPS * math.tanh(_DIPS * probed_widely / _MOST_FOR_DIPS)
    floors = _FLOORS * max(probed_widely - _LEAST_FOR_FLOORS, 0)
    low = elo - math.hypot(either_way, kinks, floors)
    high = elo + math.hypot(either_way, kinks / 2, dips, math.sqrt(shortfall))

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
