"""Request losses from the caller, and estimate gradients from them.

The search is written as generators that yield points and are sent their losses. So the same code serves the loop in
`minimize`, and losses that arrive days later through `tell`.
"""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import TypeAlias, TypeVar

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.options import Method, SearchSettings
from thetatune.library.outcome import OptionError
from thetatune.library.perturbations import directions, orthogonal
from thetatune.optimisers.gradient import simultaneous_gradient

T = TypeVar("T")
Request: TypeAlias = tuple[list[Vector], list[int]]  # points, and each one's seed if there are common random numbers
Measuring: TypeAlias = Generator[Request, list[float], T]  # yields requests, is sent their losses, and returns a T

_MOST_AXES_AT_ONCE = 128  # keeps fdsa's memory linear
_MOST_VALUES_AT_ONCE = 250_000
_PLUS_ONE = np.array(1.0)


class Sampler:
    """Places probes within the bounds, and turns their losses into gradients."""

    def __init__(self, settings: SearchSettings) -> None:
        self.settings = settings
        self.size = len(settings.start)
        for_delta, self._for_seeds = np.random.default_rng(settings.seed).spawn(2)
        self.directions = directions(settings.distribution, self.size, for_delta)
        self._for_steps = self.directions
        if settings.gradients > 1 and settings.distribution is None:
            self._for_steps = orthogonal(self.directions, settings.gradients, for_delta)
        self.is_constrained = settings.bounds is not None or settings.constraint is not None
        # E|ĝ|² / |g|² without noise, where ĝ is the estimate of the gradient g
        self.variance_ratio = 1.0 if settings.method is Method.FDSA else max(self.size / settings.gradients, 1.0)
        self._width = self._unit_gradient = _PLUS_ONE
        self.gradient = self._central if settings.method is Method.FDSA else self._simultaneous

    def clip(self, x: Vector) -> Vector:
        """Clip x to the bounds, in place."""
        if bounds := self.settings.bounds:
            np.minimum(np.maximum(x, bounds[0], out=x), bounds[1], out=x)
        return x

    def project(self, x: Vector) -> Vector:
        """Apply the constraint and then the bounds, so that the bounds always hold. It may change its argument."""
        if not self.is_constrained:
            return x
        if self.settings.constraint is not None:
            point = np.array(self.settings.constraint(self.clip(x)), ndmin=1)
            # This also refuses True and False, from a function that only tests the point.
            if point.dtype.kind not in "iuf" or point.shape != (self.size,) or not np.isfinite(point).all():
                raise OptionError(f"constraint: it must return the allowed point, as {self.size} finite numbers.")
            x = point.astype(np.float64, copy=False)
        return self.clip(x)

    def seeds(self, groups: int, each: int) -> list[int]:
        """One seed for each group of points that are compared with each other."""
        if not self.settings.common_random_numbers:
            return []
        return [seed for seed in (self._for_seeds.bit_generator.random_raw(groups) >> 33).tolist() for _ in range(each)]

    def repeated(self, x: Vector, times: int) -> Measuring[list[float]]:
        return self.losses((x.copy() for _ in range(times)), self.seeds(times, 1))

    def losses(self, points: Iterator[Vector], seeds: list[int]) -> Measuring[list[float]]:
        """Request the losses at `points`. Large ones go a few at a time, as allocation costs more than arithmetic."""
        losses: list[float] = []
        while some := list(islice(points, max(_MOST_VALUES_AT_ONCE // self.size, 2))):
            losses += yield some, seeds[len(losses) : len(losses) + len(some)]
        return losses

    def _simultaneous(self, x: Vector, width: Vector) -> Measuring[tuple[Vector, float]]:
        """The gradient from two losses for each Δ, and the mean of those losses."""
        count = self.settings.gradients
        points: list[Vector] = []
        inverses: list[Vector] = []
        for _ in range(count):
            delta, inverse = next(self._for_steps)
            offset = width * delta
            points += (x + offset, np.subtract(x, offset, offset))
            inverses.append(inverse)
        if self.settings.bounds:
            points = [self.clip(point) for point in points]
        losses = yield points, self.seeds(count, 2)
        # cached, since a width can last many iterations and the estimate is linear in all else
        if width is not self._width:
            self._width, self._unit_gradient = width, simultaneous_gradient(0.5 / count, width, _PLUS_ONE)
        gradient = (losses[0] - losses[1]) * self._unit_gradient * inverses[0]
        for i in range(1, count):
            gradient += (losses[2 * i] - losses[2 * i + 1]) * self._unit_gradient * inverses[i]
        return gradient, sum(losses) / (2 * count)

    def _central(self, x: Vector, width: Vector) -> Measuring[tuple[Vector, float]]:
        """The gradient from two losses for each parameter, and the mean of those losses."""
        ends = self.clip(x + width), self.clip(x - width)
        totals = np.zeros((self.size, 2))
        for _ in range(self.settings.gradients):
            seed = self.seeds(1, 1)
            for first in range(0, self.size, _MOST_AXES_AT_ONCE):
                axes = np.arange(first, min(first + _MOST_AXES_AT_ONCE, self.size))
                points = np.tile(x, (2 * len(axes), 1))
                for side, end in enumerate(ends):
                    points[2 * (axes - first) + side, axes] = end[axes]
                losses = yield list(points), seed * len(points)
                totals[axes] += np.reshape(losses, (-1, 2))
        totals /= self.settings.gradients
        spacing = ends[0] - ends[1]
        return (totals[:, 0] - totals[:, 1]) / np.where(spacing > 0, spacing, np.inf), float(totals.mean())
