"""How a gradient becomes a step: by Spall's sequences as they are, by those sequences under watch, or by RPROP."""

import math
from dataclasses import dataclass, replace

import numpy as np

from thetatune.arrays import Vector
from thetatune.gains import Gains
from thetatune.library.calibration import stable_ratio, widest
from thetatune.library.sampling import Sampler
from thetatune.library.survey import Survey
from thetatune.optimisers.rprop import Rprop

_CLEAR = 4  # a promise can be judged when it is this many times the level's jitter
_STEEPEST = 25  # no step promises more than this many times the usual
_LAGGING = 2.7  # in standard deviations of a random walk
_PRESSED = 0.4  # likewise, from a bound
_LEAST_OF_STABLE = 0.2  # a survey lifts a smaller step to this share of the best one for a parabola
_GROWTH, _SHRINKAGE = 1.3, 0.6  # gentler than RPROP's usual cut, which noise would trigger half the time


class Steps:
    """θ ← θ − a_k·ĝ."""

    def __init__(self, sampler: Sampler, gains: Gains) -> None:
        self.sampler = sampler
        self.gains = gains

    def width(self, k: int) -> Vector:
        return self.gains.probe(k)

    def size(self, k: int) -> Vector:
        return self.gains.step(k)

    def take(self, k: int, x: Vector, gradient: Vector, level: float) -> Vector:
        """The next point. `level` is the mean loss at the probes. The gradient's array may be reused."""
        gradient *= self.gains.step(k)
        return self.sampler.allowed(np.subtract(x, gradient, gradient))

    def resurvey(self, k: int, found: Survey, widening: float) -> None:
        """Take note of a survey at the width c_k, and change c by a factor."""
        self.gains = replace(self.gains, c=self.gains.c * widening)


@dataclass(slots=True)
class _Stretch:
    """Some steps in a row, from x at iteration k."""

    k: int
    x: Vector
    level: float = 0.0
    total: float = 0.0


class WatchedSteps(Steps):
    """Scales `a` by comparing the fall in the loss with the fall that the gradients promised.

    On a parabola the best step gets half of what was promised. A stretch of steps is judged once its promise stands
    clear of the noise. That costs no evaluations, and noise alone can't shrink the steps faster than 1/k. The width
    changes only between stretches, or narrower probes would pass for progress.
    """

    def __init__(self, sampler: Sampler, gains: Gains, x: Vector, noise: float) -> None:
        super().__init__(sampler, gains)
        self._width = gains.probe(0)
        self._jitter = noise  # how much the level changes from one iteration to the next
        self._usual_promise = 0.0
        self._level = 0.0
        self._alarmed = False
        self._trial: _Stretch | None = None  # its total is the fall promised
        self._drift = _Stretch(0, x)  # its total is Σ |step|² in widths
        self._shortest_drift = 16 + 2 * sampler.inflation

    def width(self, k: int) -> Vector:
        return self._width

    def take(self, k: int, x: Vector, gradient: Vector, level: float) -> Vector:
        trial = self._trial
        if trial is None:
            trial = self._trial = _Stretch(k, x, level)
        elif level - trial.level > 6 * self._jitter + 2 * trial.total:
            return self._recoil(x, trial)
        else:
            self._jitter += (abs(level - self._level) - self._jitter) / 8
            if k - trial.k >= 2 and trial.total > _CLEAR * self._jitter:
                lost = 1 - (trial.level - level) / trial.total
                self._scale(1 / math.sqrt(min(max(2 * lost, 0.25), 4)))
                trial = self._trial = _Stretch(k, x, level)
        self._level, self._alarmed = level, False

        gain = self.gains.step(k)
        move = gain * gradient
        promise = float(move.dot(gradient))
        if promise > (most := _STEEPEST * self._usual_promise) > 0:  # a cliff or an outlier
            move *= math.sqrt(most / promise)
            promise = most
        self._usual_promise = 0.9 * (self._usual_promise or promise) + 0.1 * promise
        moved = self.sampler.allowed(np.subtract(x, move, move))
        width = self._width.item(0)  # a/c² is the same for every parameter, so the first stands for all
        self._drift.total += promise * gain.item(0) / width / width
        if self.sampler.confined:
            promise = min(promise, float((x - moved).dot(gradient)))
        trial.total += promise / self.sampler.inflation
        if k - self._drift.k >= max(self._shortest_drift, k // 20):  # ever rarer, or its flukes would pile up
            self._balance(k, moved)
        return moved

    def resurvey(self, k: int, found: Survey, widening: float) -> None:
        if found.far_rise > 3 * found.noise:
            width = self.gains.probe(k).item(0)
            headroom = stable_ratio(self.sampler, found) * width / self.gains.step(k).item(0) * width
            kinked = widening < 1 and found.far_rise < 3 * found.rise  # then its curvature grows as the probes narrow
            lift = min(max(_LEAST_OF_STABLE * headroom, 1), 10)
            self._scale(min(lift, headroom * widening if kinked else headroom))
        super().resurvey(k, found, widening)
        self._set_width(k, self.gains.probe(k))
        self._jitter = max(self._jitter * max(widening, 1) ** 2, found.noise)

    def _recoil(self, x: Vector, trial: _Stretch) -> Vector:
        """The loss shot up. Once may be an outlier; after twice, go back and take smaller steps."""
        self._alarmed = not self._alarmed
        if self._alarmed:
            return x
        self._scale(0.4)
        self._trial = None
        self._jitter *= 1.5
        return trial.x

    def _balance(self, k: int, x: Vector) -> None:
        """Even out the axes, by how far x went along each against a random walk of its steps.

        An axis that went much further lags behind, and is stretched. One that stayed on a bound is shrunk, since its
        slope never fades and is only noise to the others.
        """
        drift, self._drift = self._drift, _Stretch(k, x)
        walk = math.sqrt(drift.total / len(x)) * self._width
        lagging = np.abs(x - drift.x) > _LAGGING * walk
        stretch = np.where(lagging, 2.0, 1.0)
        if bounds := self.sampler.settings.bounds:
            gap = np.minimum(np.maximum(x, drift.x) - bounds[0], bounds[1] - np.minimum(x, drift.x))
            stretch[(gap < _PRESSED * walk) & (walk > 1e-9 * np.abs(x) + 1e-100)] = 0.5
        if stretch.min() < stretch.max():
            shape = stretch / 2 ** lagging.mean()
            self.gains = replace(self.gains, a=self.gains.a * stretch * shape, c=self.gains.c * shape)
            self._set_width(k, self._width * shape)

    def _set_width(self, k: int, width: Vector) -> None:
        self._drift.total *= (self._width.item(0) / width.item(0)) ** 2 if self._drift.total else 0
        self._width, self._trial = width, None

    def _scale(self, factor: float) -> None:
        self.gains = replace(self.gains, a=self.gains.a * factor)
        self._usual_promise *= factor


class RpropSteps(Steps):
    """Each parameter steps against the sign of its gradient, by a size of its own that starts at `a`."""

    def __init__(self, sampler: Sampler, gains: Gains) -> None:
        super().__init__(sampler, gains)
        self._sizes = np.broadcast_to(gains.a, sampler.size).astype(np.float64)
        self._heading = np.zeros(sampler.size)
        self._resolution = 1e-9  # in widths: how near the bottom the noise lets the loss tell
        self._largest = np.minimum(1e12 * self._sizes, 4 * widest(sampler))

    def width(self, k: int) -> Vector:
        return np.maximum(self._sizes, self.gains.probe(k))

    def size(self, k: int) -> Vector:
        return self._sizes

    def take(self, k: int, x: Vector, gradient: Vector, level: float) -> Vector:
        smallest = np.minimum(self._resolution * self.gains.probe(k) / (2 * k + 2), self._largest)
        rule = Rprop(smallest, self._largest, _GROWTH, _SHRINKAGE)
        self._sizes, self._heading = rule.adapt(self._sizes, self._heading, gradient)
        moved = self.sampler.allowed(x - self._sizes * self._heading)
        if self.sampler.confined:
            self._heading[moved == x] = 0  # or the step would grow for ever against a bound
        return moved

    def resurvey(self, k: int, found: Survey, widening: float) -> None:
        super().resurvey(k, found, widening)
        self._resolution = min(math.sqrt(4 * found.noise / found.curvature), 1) if found.curvature else 1
