"""Measure the shape and the noise of the loss around one point, by evaluating it along a few random lines."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.sampling import Measuring, Sampler

_LINES = 4
_PLACES = (-2, -1, 0, 1, 2)  # on each line, in widths
SCAN_COST = _LINES * len(_PLACES)
_PRECISION = 4 * float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class LineScan:
    """Statistics of the loss at 0, ±1 and ±2 probe widths along a few Δ's, all in units of the loss.

    y₀ is the loss at the centre, and y₊ and y₋ are the losses one width to either side.
    """

    noise: float  # the standard deviation of one loss
    slope: float  # the root mean square of (y₊ − y₋)/2
    rise: float  # the mean of (y₊ + y₋)/2 − y₀, which is half the curvature along Δ
    far_slope: float  # `slope` and `rise` at twice the width
    far_rise: float
    far_rise_error: float
    cubic_term: float  # the root mean square of far slope − 2·slope: 0 on a parabola, 1.6·noise from noise alone

    def exceeds_noise(self, times: float) -> bool:
        """Whether the slope or the rise at twice the width is over `times` the noise."""
        return max(self.far_slope, abs(self.far_rise)) > times * self.noise

    @property
    def flat(self) -> bool:
        return self.far_slope == self.far_rise == self.slope == self.rise == 0

    @property
    def levels_out(self) -> bool:
        """Whether the loss flattens beyond one width, as it does when the probes reach out of a valley."""
        return self.rise > 3 * self.noise and self.far_rise < 1.5 * self.rise

    @property
    def curvature(self) -> float:
        """The curvature along Δ, per width squared. It errs upward, since that keeps steps stable."""
        return 2 * max(abs(self.rise), (abs(self.far_rise) + self.far_rise_error) / 4)

    @property
    def widening(self) -> float:
        """The factor to multiply the width by. Wide probes cut noise, and have no bias while the loss is a parabola."""
        if abs(self.far_rise) <= 3 * self.noise and self.cubic_term <= 4 * self.noise:
            return 3.0  # no curvature shows, so a small cubic term is more likely underestimated noise
        if self.cubic_term > 3 * self.noise:
            return max(math.cbrt(2 * self.noise / self.cubic_term), 1e-3)  # it grows as the width cubed
        if self.levels_out:
            return 0.5
        parabolic = self.rise <= 3 * self.noise or 2.5 < self.far_rise / self.rise < 8
        return 3.0 if parabolic and self.cubic_term <= 2.4 * self.noise else 1.0


def scan_lines(sampler: Sampler, x: Vector, width: Vector, earlier_noise: float) -> Measuring[LineScan]:
    if bounds := sampler.settings.bounds:  # scan inside the bounds, or clipped probes would look like a kink
        margin = np.minimum(2 * width, bounds[1] / 2 - bounds[0] / 2)
        x = np.clip(x, bounds[0] + margin, bounds[1] - margin)
    offsets = (width * next(sampler.directions)[0] for _ in range(_LINES))
    points = (sampler.clip(x + place * offset) for offset in offsets for place in _PLACES)
    losses = np.reshape((yield from sampler.losses(points, sampler.seeds(_LINES, len(_PLACES)))), (_LINES, -1))
    far_minus, minus, centre, plus, far_plus = losses.T
    far_rises = (far_plus + far_minus) / 2 - centre
    return LineScan(
        noise=max(_pooled(standard_deviation(centre), earlier_noise), _PRECISION * float(np.abs(losses).max())),
        slope=root_mean_square((plus - minus) / 2),
        rise=float(np.mean((plus + minus) / 2 - centre)),
        far_slope=root_mean_square((far_plus - far_minus) / 2),
        far_rise=float(far_rises.mean()),
        far_rise_error=standard_deviation(far_rises) / math.sqrt(_LINES),
        cubic_term=root_mean_square((far_plus - far_minus) / 2 - (plus - minus)),
    )


def _pooled(noise: float, earlier: float) -> float:
    """Average this rough estimate of the noise with the earlier one, unless the noise has clearly changed."""
    changed = 0 < noise < earlier / 8 or noise > 3 * earlier
    return noise if changed else math.hypot(noise, math.sqrt(2) * earlier) / math.sqrt(3)


def standard_deviation(values: Vector) -> float:
    """The sample standard deviation, and exactly 0 for equal values."""
    shifted = values - values[0]
    return root_mean_square(shifted - shifted.mean()) * math.sqrt(len(values) / (len(values) - 1))


def root_mean_square(values: Vector) -> float:
    """Scaled, so that the squares neither overflow nor vanish."""
    largest = float(np.abs(values).max())
    return largest * math.sqrt(np.mean((values / largest) ** 2)) if largest else 0.0
