"""The gain's 95% interval: the posterior's, widened for losses that aren't cubics."""

import math
import struct
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thetatune.arrays import Vector
from thetatune.gain.model import GainPosterior
from thetatune.optimisers.cubics import CURVATURE


@dataclass(frozen=True)
class GainEstimate:
    """The Elo of θ over the start, after `pairs` results."""

    pairs: int
    elo: float
    low: float
    high: float
    shortfall: float  # the Elo that the best values would add

    PACKED: ClassVar[struct.Struct] = struct.Struct("<q4d")

    def dump(self) -> bytes:
        return self.PACKED.pack(self.pairs, self.elo, self.low, self.high, self.shortfall)

    @classmethod
    def load(cls, state: bytes | None) -> "GainEstimate | None":
        """From bytes that begin with a `dump`. None if there is no estimate yet."""
        return estimate if state and (estimate := cls(*cls.PACKED.unpack_from(state))).pairs else None


def estimate_gain(fit: GainPosterior, position: Vector, width: Vector, pairs: int) -> GainEstimate:
    elo = float(fit.gains.sum())
    smoothing = float(np.sum(fit.cubic[CURVATURE] * width * np.abs(position)))
    half_width = math.hypot(2.5 * fit.deviation, 0.2 * smoothing)
    return GainEstimate(pairs, elo, elo - half_width, elo + half_width, float(fit.shortfalls.sum()))
