"""The Elo that a tune can be expected to gain, from means and variances instead of games.

Each parameter's loss is modelled as an independent, slightly skewed quadratic. Distances are in twentieths of the
parameter's range.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from thetatune.arrays import Matrix, Vector
from thetatune.optimisers.adaptive import WIDEST, suitable_width
from thetatune.optimisers.base import MATCH_PER_ELO, MIN_INT_PROBE
from thetatune.parameters import Space
from thetatune.simulation.landscapes import HALF_RANGE
from thetatune.spsa_schedule import Schedule

_IDLE = 0.15
_SKEW = 0.15
_STEEPNESS = np.exp([[1.2 * NormalDist().inv_cdf((i + 0.5) / 12)] for i in range(12)])  # log-normal quantiles
# adaptive's efficiency, relative to an algorithm that knows each curvature, and its warm-up in pairs. Both are fitted
# to the simulator.
_EFFICIENCY, _WARM_UP = 0.8, 100
_SAMPLE = 24  # the forecast uses this many parameters to represent all of them
_STAGES = 40  # a run is divided into this many stages, each with constant gains


@dataclass(frozen=True)
class ForecastModel:
    """The assumptions about an engine. Matrices have a row for each steepness and a column for each sample."""

    size: int
    c_end: Vector
    r_end: Vector
    min_probe: Vector
    curvature: Matrix
    squared_distance: Matrix
    noise: float  # the variance of `match` between equal sides
    elo_at_stake: float

    @classmethod
    def of(cls, space: Space, draw_rate: float, elo_at_stake: float, distance: float) -> "ForecastModel":
        """For a space with at least one parameter that can move."""
        free = np.flatnonzero(~space.held & (space.high > space.low))
        unit = np.maximum((space.high - space.low)[free] / (2 * HALF_RANGE), 1e-100)
        c_end = np.clip(space.c_end[free] / unit, 1e-9, 1e9)
        count = min(len(free), _SAMPLE)
        sample = np.lexsort((space.r_end[free], c_end))[((np.arange(count) + 0.5) * len(free) / count).astype(int)]
        squared_distance = (2 * HALF_RANGE * distance) ** 2 * 4 / (4 + _STEEPNESS)
        curvature = _STEEPNESS * elo_at_stake / (len(free) * (1 - _IDLE) * np.mean(_STEEPNESS * squared_distance / 2))
        min_probe = np.where(space.integer[free], np.minimum(MIN_INT_PROBE / unit, HALF_RANGE), 0.0)
        gains = c_end[sample], space.r_end[free][sample], min_probe[sample]
        return cls(len(free), *gains, curvature, squared_distance, 2 * (1 - draw_rate), elo_at_stake)

    def spsa(self, pairs: int, c_end_factor: float = 1.0, r_end_factor: float = 1.0) -> float:
        """The Elo that spsa gains. Each stage moves θ toward where both probes are equally strong, and adds noise."""
        gains = Schedule.over(pairs).gains(self.c_end * c_end_factor, self.r_end * r_end_factor)
        edges = np.linspace(0, pairs, _STAGES + 1)
        remaining, bias, variance = np.ones((3, len(_STEEPNESS), len(self.c_end))) * [[[1.0]], [[0.0]], [[0.0]]]
        for k in ((edges[:-1] + edges[1:] - 1) / 2).clip(0).tolist():
            width = np.maximum(gains.probe(k), self.min_probe)
            played = np.minimum(width, HALF_RANGE)
            step = gains.step(k) / width
            slopes = self.curvature**2 * (self.squared_distance * remaining**2 + variance)
            response, noise = self._saturated(slopes, played)
            rate = np.maximum(2 * response * step * played * self.curvature, 1e-300)
            kept = np.exp(-rate * pairs / _STAGES)
            remaining = remaining * kept
            bias = bias * kept + (1 - kept) * _bias(played)
            variance = variance * kept**2 - step**2 * noise * np.expm1(-2 * rate * pairs / _STAGES) / (2 * rate)
            variance = np.minimum(variance, HALF_RANGE**2 / 3)  # no worse than anywhere within the bounds
        return self._gain(self.squared_distance * remaining**2 + bias**2 + variance)

    def adaptive(self, pairs: int) -> float:
        """The Elo that adaptive gains, from the error of a shrinkage estimate at the probe width that it settles on."""
        width = np.minimum(suitable_width(self.curvature, self.noise, pairs), WIDEST * 2 * HALF_RANGE)
        useful_pairs = _EFFICIENCY * pairs**2 / (pairs + _WARM_UP)
        squared_error = self.squared_distance
        for _ in range(2):  # until the other parameters converge, their slopes add noise to each one's signal
            response, noise = self._saturated(self.curvature**2 * squared_error, width)
            variance = noise / (useful_pairs * (2 * response * width * self.curvature) ** 2)
            squared_error = 1 / (1 / self.squared_distance + 1 / (variance + _bias(width) ** 2))
        return self._gain(squared_error)

    def _saturated(self, squared_slopes: Matrix, width: Vector) -> tuple[float, float]:
        """The expected `match` per Elo, and its variance, when other parameters already set the two sides far apart."""
        squared_lead = self._total(squared_slopes * (MATCH_PER_ELO * width) ** 2)
        response = 1 / math.sqrt(1 + math.pi / 2 * squared_lead)
        return MATCH_PER_ELO * response, self.noise * response + 4 * (1 - response)

    def _gain(self, squared_error: Matrix) -> float:
        return self.elo_at_stake - self._total(self.curvature * squared_error / 2)

    def _total(self, each: Matrix) -> float:
        return float(self.size * (1 - _IDLE) * each.mean())


def _bias(width: Matrix) -> Matrix:
    """The distance from a skewed loss's minimum to the point where probes of this half-width are equally strong."""
    return _SKEW * width**2 / 6
