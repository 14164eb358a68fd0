"""Correct the probe width c as the search goes on, from a few line scans."""

from dataclasses import replace

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.calibration import Calibration, max_width, search_radius
from thetatune.library.line_scan import LineScan, root_mean_square, scan_lines
from thetatune.library.sampling import Measuring, Sampler

SCANS_AT = (0.02, 0.06, 0.15, 0.3, 0.5, 0.75)  # shares of the iterations


class WidthTuner:
    """Keeps the probes as wide as they can be without biasing the gradient by more than the noise does."""

    def __init__(self, sampler: Sampler, x: Vector, calibration: Calibration, iterations: int, scans: int) -> None:
        self.due = {int(share * iterations) for share in SCANS_AT[:scans]}
        self._sampler = sampler
        self._early = iterations / 4
        self._first_width = self._width = calibration.c
        self._x = x
        self._found = calibration.scan
        self._jump_size = 0.0  # for a loss that changes in jumps, the size of a jump; it counts as noise

    def scan(self, k: int, x: Vector, width: Vector) -> Measuring[tuple[LineScan, float]]:
        """A line scan at x, and the factor by which the width should change."""
        last = self._found
        found = yield from scan_lines(self._sampler, x, width, last.noise if last else 0.0)
        found = replace(found, noise=max(found.noise, self._jump_size))
        if found.flat and last and not last.flat and (width < self._width).all():
            self._jump_size = last.cubic_term
            factor = 2 * float(np.min(self._width / width))
        elif found.widening < 1:
            # While x travels many widths, their bias doesn't matter and their smoothing helps.
            travel = root_mean_square((x - self._x) / width)
            finest = 1e-12 * float(np.max(np.abs(x) / width))
            factor = min(max(found.widening, travel / 4, finest), 1)
        else:
            limit = np.minimum(
                max_width(self._sampler), np.maximum(search_radius(self._sampler, x) / 2, self._first_width)
            )
            largest = found.widening if k < self._early else min(found.widening, 2)  # little time is left to undo it
            factor = max(min(largest, 1 / root_mean_square(width / limit)), 1)
        self._x, self._width, self._found = x, width, found
        return found, factor
