"""Step rules, which turn a gradient into a step: Spall's gain sequences, an adaptive form of them, and RPROP."""

import math
from dataclasses import dataclass, replace

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.calibration import max_width, stable_ratio
from thetatune.library.line_scan import LineScan
from thetatune.library.sampling import Sampler
from thetatune.optimisers.rprop import Rprop
from thetatune.spsa_schedule import Gains

_MIN_SIGNAL_TO_NOISE = 4  # a predicted fall is tested once it is this many times the jitter of the loss
_MAX_FALL_RATIO = 25  # a step is shortened if its predicted fall is over this many times the usual one
_LAGGING = 2.7  # an axis lags if x moved along it by this many standard deviations of a random walk
_PRESSED = 0.4  # an axis is pressed if x stayed within this many of a bound
_LEAST_OF_STABLE = 0.2  # a line scan raises a smaller step to this share of the best one for a parabola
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

    def take(self, k: int, x: Vector, gradient: Vector, mean_loss: float) -> Vector:
        """The next point. `mean_loss` is the mean at the probes. This may overwrite `gradient`."""
        gradient *= self.gains.step(k)
        return self.sampler.project(np.subtract(x, gradient, gradient))

    def apply_scan(self, k: int, found: LineScan, widening: float) -> None:
        """Use a line scan that was made at the width c_k, and multiply c by `widening`."""
        self.gains = replace(self.gains, c=self.gains.c * widening)


@dataclass(slots=True)
class _StepWindow:
    """Consecutive steps, starting from x at iteration k."""

    k: int
    x: Vector
    mean_loss: float = 0.0
    total: float = 0.0


class AdaptiveSteps(Steps):
    """Scales `a` by comparing the actual fall in the loss with the fall that the gradients predicted.

    On a parabola, the best step achieves half of the predicted fall. A window of steps is tested once its predicted
    fall is well above the noise. The test costs no evaluations, and noise alone can't shrink the steps faster than 1/k.
    The width changes only between windows, because narrower probes would look like progress.
    """

    def __init__(self, sampler: Sampler, gains: Gains, x: Vector, noise: float) -> None:
        super().__init__(sampler, gains)
        self._width = gains.probe(0)
        self._loss_jitter = noise  # how much the mean loss changes from one iteration to the next
        self._usual_fall = 0.0
        self._mean_loss = 0.0
        self._saw_spike = False
        self._trial: _StepWindow | None = None  # its total is the predicted fall
        self._drift = _StepWindow(0, x)  # its total is Σ |step|² in widths
        self._shortest_drift = 16 + 2 * sampler.variance_ratio

    def width(self, k: int) -> Vector:
        return self._width

    def take(self, k: int, x: Vector, gradient: Vector, mean_loss: float) -> Vector:
        trial = self._trial
        if trial is None:
            trial = self._trial = _StepWindow(k, x, mean_loss)
        elif mean_loss - trial.mean_loss > 6 * self._loss_jitter + 2 * trial.total:
            return self._backtrack(x, trial)
        else:
            self._loss_jitter += (abs(mean_loss - self._mean_loss) - self._loss_jitter) / 8
            if k - trial.k >= 2 and trial.total > _MIN_SIGNAL_TO_NOISE * self._loss_jitter:
                lost = 1 - (trial.mean_loss - mean_loss) / trial.total
                self._scale(1 / math.sqrt(min(max(2 * lost, 0.25), 4)))
                trial = self._trial = _StepWindow(k, x, mean_loss)
        self._mean_loss, self._saw_spike = mean_loss, False

        gain = self.gains.step(k)
        move = gain * gradient
        predicted_fall = float(move.dot(gradient))
        if predicted_fall > (most := _MAX_FALL_RATIO * self._usual_fall) > 0:  # a cliff or an outlier
            move *= math.sqrt(most / predicted_fall)
            predicted_fall = most
        self._usual_fall = 0.9 * (self._usual_fall or predicted_fall) + 0.1 * predicted_fall
        moved = self.sampler.project(np.subtract(x, move, move))
        width = self._width.item(0)  # a/c² is the same for every parameter, so the first stands for all
        self._drift.total += predicted_fall * gain.item(0) / width / width
        if self.sampler.is_constrained:
            predicted_fall = min(predicted_fall, float((x - moved).dot(gradient)))
        trial.total += predicted_fall / self.sampler.variance_ratio
        # ever more rarely, or chance rescalings would add up
        if k - self._drift.k >= max(self._shortest_drift, k // 20):
            self._rescale_axes(k, moved)
        return moved

    def apply_scan(self, k: int, found: LineScan, widening: float) -> None:
        if found.far_rise > 3 * found.noise:
            width = self.gains.probe(k).item(0)
            headroom = stable_ratio(self.sampler, found) * width / self.gains.step(k).item(0) * width
            kinked = widening < 1 and found.far_rise < 3 * found.rise  # then its curvature grows as the probes narrow
            lift = min(max(_LEAST_OF_STABLE * headroom, 1), 10)
            self._scale(min(lift, headroom * widening if kinked else headroom))
        super().apply_scan(k, found, widening)
        self._set_width(k, self.gains.probe(k))
        self._loss_jitter = max(self._loss_jitter * max(widening, 1) ** 2, found.noise)

    def _backtrack(self, x: Vector, trial: _StepWindow) -> Vector:
        """Handle a spike in the loss. One may be an outlier; after two in a row, go back and take smaller steps."""
        self._saw_spike = not self._saw_spike
        if self._saw_spike:
            return x
        self._scale(0.4)
        self._trial = None
        self._loss_jitter *= 1.5
        return trial.x

    def _rescale_axes(self, k: int, x: Vector) -> None:
        """Rescale the axes, by comparing how far x moved along each with a random walk of the same steps.

        An axis along which x moved much further is converging slowly, so it is stretched. An axis on which x stayed at
        a bound is shrunk, since its slope never fades and only adds noise to the others.
        """
        drift, self._drift = self._drift, _StepWindow(k, x)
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
        self._usual_fall *= factor


class RpropSteps(Steps):
    """Each parameter steps against the sign of its gradient, by a size of its own that starts at `a`."""

    def __init__(self, sampler: Sampler, gains: Gains) -> None:
        super().__init__(sampler, gains)
        self._sizes = np.broadcast_to(gains.a, sampler.size).astype(np.float64)
        self._direction = np.zeros(sampler.size)
        self._resolution = 1e-9  # in widths: how close to the minimum the noise lets the search get
        self._largest = np.minimum(1e12 * self._sizes, 4 * max_width(sampler))

    def width(self, k: int) -> Vector:
        return np.maximum(self._sizes, self.gains.probe(k))

    def size(self, k: int) -> Vector:
        return self._sizes

    def take(self, k: int, x: Vector, gradient: Vector, mean_loss: float) -> Vector:
        smallest = np.minimum(self._resolution * self.gains.probe(k) / (2 * k + 2), self._largest)
        rule = Rprop(smallest, self._largest, _GROWTH, _SHRINKAGE)
        self._sizes, self._direction = rule.adapt(self._sizes, self._direction, gradient)
        moved = self.sampler.project(x - self._sizes * self._direction)
        if self.sampler.is_constrained:
            self._direction[moved == x] = 0  # or the step would grow for ever against a bound
        return moved

    def apply_scan(self, k: int, found: LineScan, widening: float) -> None:
        super().apply_scan(k, found, widening)
        self._resolution = min(math.sqrt(4 * found.noise / found.curvature), 1) if found.curvature else 1
