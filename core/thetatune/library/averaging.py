"""Polyak–Ruppert averaging: end on an average of the last iterates, which cancels the noise in the steps."""

import math

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.line_scan import root_mean_square, standard_deviation
from thetatune.library.sampling import Measuring, Sampler

_TAILS = (1 / 2, 1 / 4, 1 / 8)  # shares of the iterations
_SAMPLES = 3
CHOICE_COST = _SAMPLES * (len(_TAILS) + 1)


class TailAverages:
    """Running sums of the last half, quarter and eighth of the iterates."""

    def __init__(self, iterations: int) -> None:
        self._iterations = iterations
        self._starts = sorted({int(iterations * (1 - share)) for share in _TAILS})
        self._parts: list[Vector] = []  # the sum from each start to the next

    def add(self, k: int, x: Vector) -> None:
        if k in self._starts:
            self._parts.append(x.copy())
        elif self._parts:
            self._parts[-1] += x

    def choose(self, sampler: Sampler, last: Vector) -> Measuring[Vector]:
        """The longest average whose loss is not measurably worse than a shorter one's, or than the last iterate's."""
        candidates = [
            sampler.project(np.sum(self._parts[i:], axis=0) / (self._iterations - start))
            for i, start in enumerate(self._starts)
        ] + [last]
        points = (x.copy() for _ in range(_SAMPLES) for x in candidates)
        seeds = sampler.seeds(_SAMPLES, len(candidates))
        losses = np.reshape((yield from sampler.losses(points, seeds)), (_SAMPLES, -1))
        gaps = losses[:, :-1] - losses[:, -1:]
        error = root_mean_square(np.array([standard_deviation(gap) for gap in gaps.T])) / math.sqrt(_SAMPLES)
        means = losses.mean(axis=0)
        return candidates[int(np.argmax(means <= means.min() + 3 * error))]
