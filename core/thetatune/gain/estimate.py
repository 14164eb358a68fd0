"""The gain and its 95% interval: what check games have measured, brought up to the present by the model."""

import math
import struct
from dataclasses import dataclass
from typing import ClassVar

from thetatune.gain.checks import FEWEST_CHECKS, CheckSums
from thetatune.gain.model import GainPosterior
from thetatune.optimisers import cubics
from thetatune.stats.match import Z_95

# A run is watched throughout, so an interval that excludes 0 needs more than one look's evidence.
_ERRORS_TO_CLAIM = 3.0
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
    def dump_none(cls, pairs: int) -> bytes:
        """For a fit after this many results that gave no estimate."""
        return cls(pairs, *[math.nan] * 4).dump()

    @classmethod
    def load(cls, state: bytes | None) -> "GainEstimate | None":
        """From bytes that begin with a `dump` or a `dump_none`."""
        estimate = cls(*cls.PACKED.unpack_from(state)) if state else None
        return estimate if estimate and estimate.pairs and not math.isnan(estimate.elo) else None


def estimate_gain(fit: GainPosterior, checks: CheckSums, pairs: int, most_distinct: float) -> GainEstimate | None:
    """None until there are enough check pairs. At most `most_distinct` of them count as different ones."""
    if min(checks.pairs, most_distinct) < FEWEST_CHECKS:
        return None
    measured, lowest, highest = checks.measured(most_distinct)
    error = (highest - lowest) / (2 * Z_95)
    position = fit.curves.centre
    gains, variances = fit.curves.elo(cubics.differences(position, 0 * position) - checks.terms / checks.weight)
    since = float(gains.sum())  # what the model finds between the values that were checked and θ
    checked = fit.elo - since

    # The checks say by what factor the model is off. Before them, that is taken to be 1 ± 1.
    scale = max((measured * checked + error**2) / (checked**2 + error**2), 0.0)
    elo = measured + scale * since
    # No game has measured the step to the present, so it may be nothing, or twice as much.
    doubt = math.hypot(Z_95 * math.sqrt(variances.sum()), max(scale, 1) * since)
    low, high = elo - math.hypot(measured - lowest, doubt), elo + math.hypot(highest - measured, doubt)

    if not (fit.finds_gain or elo > _ERRORS_TO_CLAIM * (elo - low) / Z_95):
        low = min(low, 0.0)
    if -elo <= _ERRORS_TO_CLAIM * (high - elo) / Z_95:
        high = max(high, 0.0)
    # The model says what share of the whole is still to come, and the checks how much that is.
    shortfall = float(fit.shortfalls.sum()) * (elo / max(fit.elo, fit.deviation, 1e-9) if elo > 0 else 1)
    return GainEstimate(pairs, elo, low, high, shortfall)
