"""Choose the gains that the caller left out, by Spall's semi-automatic method."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.line_scan import SCAN_COST, LineScan, root_mean_square, scan_lines, standard_deviation
from thetatune.library.options import Method
from thetatune.library.sampling import Measuring, Sampler
from thetatune.spsa_schedule import Gains

_NOISE_SAMPLES = 8
_MAX_SCANS = 11
_NEARLY_ZERO, _NEARLY_INFINITE = 1e-30, 1e100
_FIRST_STEP = 0.2  # as a share of the search radius


@dataclass(frozen=True)
class Calibration:
    """What was measured at the start."""

    c: Vector
    noise: float | None
    scan: LineScan | None  # at the width c
    single_slope: float = 0.0  # |y₊ − y₋|/2 along one Δ, if the budget has no room for a line scan

    def gains(self, sampler: Sampler, x: Vector, iterations: int) -> Gains:
        settings = sampler.settings
        stability = iterations // 10 if settings.stability is None else settings.stability
        if settings.a is not None:
            a = settings.a
        elif settings.method is Method.RSPSA:
            a = self._first_step(sampler, x)
        else:
            a = self._first_step(sampler, x) * self.c / self._slope(sampler) * (1 + stability) ** settings.alpha
        # A gain that is one for all becomes a scalar, with which numpy is several times quicker.
        return Gains(a.squeeze()[()], self.c.squeeze()[()], stability, settings.alpha, settings.gamma)

    def _first_step(self, sampler: Sampler, x: Vector) -> Vector:
        """A share of the search radius, but not past the minimum of the parabola that the line scan found."""
        if sampler.settings.first_step is not None:
            return sampler.settings.first_step
        widths = (
            _FIRST_STEP * max(float(np.min(search_radius(sampler, x) / self.c)), 2) / math.sqrt(sampler.variance_ratio)
        )
        if self.scan is None or not self.scan.exceeds_noise(2):
            return widths / 4 * self.c
        return max(min(widths, stable_ratio(sampler, self.scan) * self._slope(sampler)), 1e-6 * widths) * self.c

    def _slope(self, sampler: Sampler) -> float:
        """The typical entry of the gradient estimate ĝ, times c. The floor is for a start where the loss is flat."""
        found = self.scan
        along_delta = max(found.slope, found.far_slope / 8, 1e-3 * abs(found.rise)) if found else self.single_slope
        return (along_delta or 1.0) * math.sqrt(sampler.variance_ratio / sampler.size)


def calibrate(sampler: Sampler, x: Vector, budget: float) -> Measuring[Calibration]:
    """Measure what the gains need, in no more than `budget` evaluations."""
    settings, noise = sampler.settings, None
    if (c := settings.c) is None:
        scale = search_radius(sampler, x)
        if budget >= _NOISE_SAMPLES + 2:
            noise = standard_deviation(np.array((yield from sampler.repeated(x, _NOISE_SAMPLES))))
            budget -= _NOISE_SAMPLES
        share = 0.1 if noise is None else min(max(noise / float(scale.max()), 0.01), 1.0)
        c = share * scale
    if settings.a is not None or budget < 2:
        return Calibration(c, noise, None)
    if budget < SCAN_COST:
        offset = c * next(sampler.directions)[0]
        plus, minus = yield [sampler.clip(x + offset), sampler.clip(x - offset)], sampler.seeds(1, 2)
        return Calibration(c, noise, None, abs(plus - minus) / 2)
    first = Calibration(c, noise, (yield from scan_lines(sampler, x, c, noise or 0.0)))
    if settings.c is not None:
        return first
    return (yield from _rescaled(sampler, x, first, int(min(budget / SCAN_COST, _MAX_SCANS)) - 1))


def _rescaled(sampler: Sampler, x: Vector, first: Calibration, tries: int) -> Measuring[Calibration]:
    """Correct a c that is plainly off. Taking c from the noise assumes that x and the loss have similar scales."""
    c, found = first.c, first.scan
    assert found is not None
    if found.exceeds_noise(1.5):
        for _ in range(tries):
            if not (found.levels_out or (first.noise and found.cubic_term > max(10 * found.noise, 2 * found.slope))):
                break
            c = c / 6
            found = yield from scan_lines(sampler, x, c, found.noise)
        return Calibration(c, first.noise, found)
    for tried in range(tries):
        if (room := float(np.min(max_width(sampler) / c))) <= 1:
            break
        # A tiny start may only have been meant as 0, so after a few tries close in on a width near 1.
        c = min(room, 5 if tried < 3 else max(5, float(c.max()) ** -0.5 / 3)) * c
        found = yield from scan_lines(sampler, x, c, found.noise)
        # A change that is as large at one width as at two is a distant plateau, or noise.
        if found.exceeds_noise(4) and found.far_slope + abs(found.far_rise) > 1.4 * (found.slope + abs(found.rise)):
            return Calibration(c, first.noise, found)
    return first  # the noise hides the loss at every width


def search_radius(sampler: Sampler, x: Vector) -> Vector:
    """How far a parameter might have to go: a guess from the size of x, and never more than its bounds allow."""
    size = max(root_mean_square(x), root_mean_square(sampler.settings.start))
    return np.minimum(2 * max_width(sampler), size if size > _NEARLY_ZERO else 1.0)


def max_width(sampler: Sampler) -> Vector:
    """The widest probes that are any use within the bounds."""
    if sampler.settings.bounds is None:
        return np.array([np.inf])
    low, high = sampler.settings.bounds
    return np.where((high > low) & (high < low + _NEARLY_INFINITE), high / 4 - low / 4, np.inf)


def stable_ratio(sampler: Sampler, found: LineScan) -> float:
    """The a_k/c_k² that steps to the minimum of the parabola along Δ. It is larger if ĝ averages several Δ's."""
    return (sampler.size / sampler.variance_ratio) ** 0.75 / found.curvature if found.curvature else math.inf
