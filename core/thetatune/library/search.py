"""One minimisation, from choosing the gains to the last evaluation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.averaging import CHOICE_COST, TailAverages
from thetatune.library.calibration import calibrate
from thetatune.library.line_scan import SCAN_COST
from thetatune.library.options import Method, SearchSettings
from thetatune.library.outcome import MESSAGES, LossError, Result, SearchStatus
from thetatune.library.sampling import Measuring, Sampler
from thetatune.library.steps import AdaptiveSteps, RpropSteps, Steps
from thetatune.library.widths import SCANS_AT, WidthTuner
from thetatune.spsa_schedule import Gains

_SMALL_STEPS_TO_STOP = 15  # one Δ can be orthogonal to the gradient, so one small step says nothing
_DIVERGENCE = 1e6  # times the start's size
_MAX_SHARE_FOR_SCANS = 1 / 8  # of the evaluations


class Search:
    """One search. `run` yields requests for losses; pass each answer through `accept` before sending it back."""

    def __init__(self, settings: SearchSettings) -> None:
        self.settings = settings
        self.sampler = Sampler(settings)
        self.x = self._last_good = self.sampler.project(settings.start.copy())
        self.nit = self.nfev = self._iteration = 0
        self._sign = -1.0 if settings.maximize else 1.0
        self._mean_loss = math.nan
        self._noise: float | None = None
        unknown = np.array([math.nan])
        self._first_gains = Gains(unknown, unknown, math.nan, settings.alpha, settings.gamma)
        self._steps = Steps(self.sampler, self._first_gains)

    def accept(self, values: list[Any]) -> list[float]:
        """The losses as floats to minimise. If one is bad, this raises and changes nothing."""
        sign = self._sign
        losses = [sign * (float(v) if isinstance(v, float) and math.isfinite(v) else self._number(v)) for v in values]
        self.nfev += len(losses)
        self._last_good = self.x
        return losses

    def run(self, stop: Callable[[], bool] | None = None) -> Measuring[Result]:
        settings, sampler = self.settings, self.sampler
        iterations, width_tuner = yield from self._prepare()
        steps, averages = self._steps, TailAverages(iterations) if width_tuner.due else None
        status = SearchStatus.ITERATIONS if iterations == settings.iterations else SearchStatus.EVALUATIONS
        small_steps, small_steps_needed = 0, 1 if settings.method is Method.FDSA else _SMALL_STEPS_TO_STOP
        for k in range(iterations):
            self._iteration, x = k + 1, self.x
            if k in width_tuner.due:
                steps.apply_scan(k, *(yield from width_tuner.scan(k, x, steps.gains.probe(k))))
            gradient, self._mean_loss = yield from sampler.gradient(x, steps.width(k))
            moved = steps.take(k, x, gradient, self._mean_loss)
            if averages:
                averages.add(k, moved)
                if k + 1 == iterations:
                    moved = yield from averages.choose(sampler, moved)
            self.x, self.nit = moved, k + 1
            if stop is not None and stop():
                status = SearchStatus.CALLBACK
                break
            if settings.tol is not None:
                small_steps = small_steps + 1 if np.abs(moved - x).max() < settings.tol else 0
                if small_steps == small_steps_needed:
                    status = SearchStatus.TOLERANCE
                    break
        (self._mean_loss,) = yield from sampler.repeated(self.x, 1)
        return self.result(SearchStatus.DIVERGED if self._diverged() else status)

    def _diverged(self) -> bool:
        """A diverging search need not overflow: it stands still once x is too large for its probes to change it."""
        if not self.nit:
            return False
        far = np.abs(self.x / _DIVERGENCE) > np.abs(self.settings.start) + self._first_gains.c
        return bool(far.any() and (far & (self._steps.width(self.nit - 1) < 8 * np.spacing(np.abs(self.x)))).any())

    def result(self, status: SearchStatus = SearchStatus.RUNNING) -> Result:
        first, k = self._first_gains, max(self.nit - 1, 0)
        return Result(
            x=self.x.copy(),
            fun=self._sign * self._mean_loss,
            nit=self.nit,
            nfev=self.nfev,
            success=status not in (SearchStatus.RUNNING, SearchStatus.DIVERGED, SearchStatus.CALLBACK),
            status=status.value,
            message=MESSAGES[status],
            a=_plain(first.a),
            c=_plain(first.c),
            A=first.stability,
            alpha=first.alpha,
            gamma=first.gamma,
            a_k=_plain(self._steps.size(k)),
            c_k=_plain(self._steps.width(k)),
            noise=self._noise,
        )

    def _prepare(self) -> Measuring[tuple[int, WidthTuner]]:
        """Choose the gains, and share the rest of the budget between iterations and line scans."""
        settings, sampler = self.settings, self.sampler
        each = settings.evaluations_per_iteration
        budget = math.inf if settings.maxfev is None else settings.maxfev - 1  # the last is for `fun`
        calibration = yield from calibrate(sampler, self.x, min(budget / 2, budget - each))
        budget -= self.nfev
        wanted = min(budget, math.inf if settings.iterations is None else settings.iterations * each)
        scans = int(min(len(SCANS_AT), _MAX_SHARE_FOR_SCANS * wanted / SCAN_COST))
        if not settings.adapt or wanted < 4 * each:
            scans = 0
        iterations = int(min(wanted, budget - scans * SCAN_COST - (CHOICE_COST if scans else 0)) // each)

        self._noise = calibration.noise
        self._first_gains = gains = calibration.gains(sampler, self.x, iterations)
        if settings.method is Method.RSPSA:
            self._steps = RpropSteps(sampler, gains)
        elif settings.adapt:
            self._steps = AdaptiveSteps(sampler, gains, self.x, calibration.noise or 0.0)
        else:
            self._steps = Steps(sampler, gains)
        return iterations, WidthTuner(sampler, self.x, calibration, iterations, scans)

    def _number(self, value: Any) -> float:
        try:
            array = np.asarray(value)
            if array.size != 1:
                problem = f"an array of shape {array.shape}. Reduce it to one number"
            elif array.dtype.kind not in "biufO":
                raise TypeError
            elif math.isfinite(number := float(array.item())):
                return number
            else:
                problem = f"{number}. Keep x where the loss is finite, with bounds or smaller gains"
        except (TypeError, ValueError, OverflowError):
            problem = f"{value!r:.80}. It must return one real number"
        when = f"at iteration {self._iteration}" + ("" if self._iteration else ", before the first step,")
        message = f"{when} the loss returned {problem}. The last good point is this error's x."
        raise LossError(message, self._iteration, self._last_good.copy())


def _plain(gain: Vector) -> float | Vector:
    return float(gain.item()) if gain.size == 1 else gain.copy()
