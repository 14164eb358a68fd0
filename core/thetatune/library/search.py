"""One minimisation, from choosing the gains to the last evaluation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from thetatune.arrays import Vector
from thetatune.gains import Gains
from thetatune.library.averaging import CHOICE_COST, TailAverages
from thetatune.library.calibration import calibrate
from thetatune.library.options import Method, Settings
from thetatune.library.outcome import MESSAGES, LossError, Result, Status
from thetatune.library.sampling import Measuring, Sampler
from thetatune.library.steps import RpropSteps, Steps, WatchedSteps
from thetatune.library.survey import SURVEY_COST
from thetatune.library.widths import SURVEYS_AT, Surveyor

_CALM_STEPS = 15  # one Δ can be square to the gradient, so one small step says nothing
_RUNAWAY = 1e6  # times the start's size
_MOST_FOR_SURVEYS = 1 / 8  # of the evaluations


class Search:
    """`run` asks for losses, and each answer goes through `accept` before it is sent."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.sampler = Sampler(settings)
        self.x = self._last_good = self.sampler.allowed(settings.start.copy())
        self.nit = self.nfev = self._iteration = 0
        self._sign = -1.0 if settings.maximize else 1.0
        self._level = math.nan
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
        iterations, surveyor = yield from self._prepare()
        steps, averages = self._steps, TailAverages(iterations) if surveyor.due else None
        status = Status.ITERATIONS if iterations == settings.iterations else Status.EVALUATIONS
        calm, calm_enough = 0, 1 if settings.method is Method.FDSA else _CALM_STEPS
        for k in range(iterations):
            self._iteration, x = k + 1, self.x
            if k in surveyor.due:
                steps.resurvey(k, *(yield from surveyor.survey(k, x, steps.gains.probe(k))))
            gradient, self._level = yield from sampler.gradient(x, steps.width(k))
            moved = steps.take(k, x, gradient, self._level)
            if averages:
                averages.add(k, moved)
                if k + 1 == iterations:
                    moved = yield from averages.choose(sampler, moved)
            self.x, self.nit = moved, k + 1
            if stop is not None and stop():
                status = Status.CALLBACK
                break
            if settings.tol is not None:
                calm = calm + 1 if np.abs(moved - x).max() < settings.tol else 0
                if calm == calm_enough:
                    status = Status.TOLERANCE
                    break
        (self._level,) = yield from sampler.repeated(self.x, 1)
        return self.result(Status.DIVERGED if self._ran_away() else status)

    def _ran_away(self) -> bool:
        """A search that explodes needn't overflow: it stands still once x is too large for its probes to change it."""
        if not self.nit:
            return False
        far = np.abs(self.x / _RUNAWAY) > np.abs(self.settings.start) + self._first_gains.c
        return bool(far.any() and (far & (self._steps.width(self.nit - 1) < 8 * np.spacing(np.abs(self.x)))).any())

    def result(self, status: Status = Status.RUNNING) -> Result:
        first, k = self._first_gains, max(self.nit - 1, 0)
        return Result(
            x=self.x.copy(),
            fun=self._sign * self._level,
            nit=self.nit,
            nfev=self.nfev,
            success=status not in (Status.RUNNING, Status.DIVERGED, Status.CALLBACK),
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

    def _prepare(self) -> Measuring[tuple[int, Surveyor]]:
        """Choose the gains, and share what is left of the budget between iterations and surveys."""
        settings, sampler = self.settings, self.sampler
        each = settings.evaluations_per_iteration
        budget = math.inf if settings.maxfev is None else settings.maxfev - 1  # the last is for `fun`
        calibration = yield from calibrate(sampler, self.x, min(budget / 2, budget - each))
        budget -= self.nfev
        wanted = min(budget, math.inf if settings.iterations is None else settings.iterations * each)
        surveys = int(min(len(SURVEYS_AT), _MOST_FOR_SURVEYS * wanted / SURVEY_COST))
        if not settings.adapt or wanted < 4 * each:
            surveys = 0
        iterations = int(min(wanted, budget - surveys * SURVEY_COST - (CHOICE_COST if surveys else 0)) // each)

        self._noise = calibration.noise
        self._first_gains = gains = calibration.gains(sampler, self.x, iterations)
        if settings.method is Method.RSPSA:
            self._steps = RpropSteps(sampler, gains)
        elif settings.adapt:
            self._steps = WatchedSteps(sampler, gains, self.x, calibration.noise or 0.0)
        else:
            self._steps = Steps(sampler, gains)
        return iterations, Surveyor(sampler, self.x, calibration, iterations, surveys)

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
