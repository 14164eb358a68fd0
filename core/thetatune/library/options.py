"""The arguments that `minimize` and `Minimizer` share, checked."""

import difflib
import math
import numbers
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from thetatune.arrays import Vector
from thetatune.library.outcome import OptionError
from thetatune.library.perturbations import Distribution, checked_distribution
from thetatune.spsa_schedule import ALPHA, GAMMA

DEFAULT_ITERATIONS = 1000


class Method(StrEnum):
    SPSA = "spsa"
    FDSA = "fdsa"
    RSPSA = "rspsa"


class SciPyBounds(Protocol):
    lb: Any
    ub: Any


Bounds: TypeAlias = SciPyBounds | Sequence[Sequence[float | None]] | ArrayLike


class Options(TypedDict, total=False):
    """See `minimize`."""

    iterations: int | None
    maxiter: int | None
    maxfev: int | None
    tol: float | None
    seed: int | np.random.Generator | np.random.RandomState | None
    a: ArrayLike | None
    c: ArrayLike | None
    A: float | None
    alpha: float | None
    gamma: float | None
    first_step: ArrayLike | None
    adapt: bool | None
    gradients: int | None
    perturbation: str | Distribution | None
    common_random_numbers: bool
    bounds: Bounds | None
    constraint: Callable[[Vector], ArrayLike] | None
    maximize: bool


@dataclass(frozen=True)
class SearchSettings:
    """Options with their defaults filled in. A gain has one entry for each parameter, or one for all."""

    start: Vector
    method: Method
    iterations: int | None  # None: `maxfev` decides
    maxfev: int | None
    tol: float | None
    seed: int
    a: Vector | None
    c: Vector | None
    stability: float | None
    alpha: float
    gamma: float
    first_step: Vector | None
    adapt: bool
    gradients: int
    distribution: Distribution | None
    common_random_numbers: bool
    bounds: tuple[Vector, Vector] | None
    constraint: Callable[[Vector], ArrayLike] | None
    maximize: bool

    @classmethod
    def of(cls, x0: ArrayLike, method: str | None, options: Options) -> "SearchSettings":
        _refuse_unknown(options)
        start, chosen = _start(x0), _method(method)
        size = len(start)
        maxfev = _count("maxfev", options.get("maxfev"), least=1)
        iterations = _iterations(options)
        constraint = options.get("constraint")
        if constraint is not None and not callable(constraint):
            raise OptionError("constraint: give a function that returns the nearest allowed point to its argument.")
        if options.get("a") is not None and options.get("first_step") is not None:
            raise OptionError("first_step is a way to choose a. Give one of the two.")
        alpha, gamma = _number("alpha", options.get("alpha"), most=10), _number("gamma", options.get("gamma"), most=10)
        return cls(
            start=start,
            method=chosen,
            iterations=DEFAULT_ITERATIONS if iterations is None and maxfev is None else iterations,
            maxfev=maxfev,
            tol=_number("tol", options.get("tol")),
            seed=_seed(options.get("seed")),
            a=_gain("a", options.get("a"), size),
            c=_gain("c", options.get("c"), size),
            stability=_number("A", options.get("A")),
            alpha=ALPHA if alpha is None else alpha,
            gamma=GAMMA if gamma is None else gamma,
            first_step=_gain("first_step", options.get("first_step"), size),
            adapt=_adapts(options),
            gradients=_count("gradients", options.get("gradients"), least=1) or _usual_gradients(chosen, size),
            distribution=checked_distribution(options.get("perturbation")),
            common_random_numbers=bool(options.get("common_random_numbers")),
            bounds=_bounds(options.get("bounds"), size),
            constraint=constraint,
            maximize=bool(options.get("maximize")),
        )

    def __post_init__(self) -> None:
        if self.maxfev is not None and self.maxfev <= self.evaluations_per_iteration:
            least = self.evaluations_per_iteration + 1
            raise OptionError(f"maxfev: one iteration and the result take {least} evaluations. Give at least as many.")

    def plain_options(self) -> Options:
        """JSON-compatible options that reproduce these settings, except for those that are functions."""
        bounds = None
        if self.bounds:
            bounds = [
                [end if math.isfinite(end) else None for end in ends] for ends in np.transpose(self.bounds).tolist()
            ]
        a, c, first_step = (None if gain is None else gain.tolist() for gain in (self.a, self.c, self.first_step))
        return Options(
            iterations=self.iterations,
            maxfev=self.maxfev,
            tol=self.tol,
            seed=self.seed,
            a=a,
            c=c,
            A=self.stability,
            alpha=self.alpha,
            gamma=self.gamma,
            first_step=first_step,
            adapt=self.adapt,
            gradients=self.gradients,
            common_random_numbers=self.common_random_numbers,
            bounds=bounds,
            maximize=self.maximize,
        )

    @property
    def evaluations_per_iteration(self) -> int:
        return 2 * self.gradients * (len(self.start) if self.method is Method.FDSA else 1)


def _adapts(options: Options) -> bool:
    """Adaptation is off by default if any gain is given, so that the sequences are used as stated."""
    if (adapt := options.get("adapt")) is not None:
        return bool(adapt)
    return all(options.get(name) is None for name in ("a", "c", "A", "alpha", "gamma"))


def _usual_gradients(method: Method, size: int) -> int:
    """RPROP needs an average of estimates, because one estimate's signs are just ±Δ. A power of two works best."""
    return min(1 << (size - 1).bit_length(), 16) if method is Method.RSPSA else 1


def _refuse_unknown(options: Options) -> None:
    known = list(Options.__annotations__)
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"The options are {', '.join(known)}."
            raise OptionError(f"there is no option {name!r}. {hint}")


def _floats(name: str, given: object) -> Vector:
    try:
        if np.iscomplexobj(np.asarray(given)):
            raise TypeError
        return np.array(given, np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise OptionError(f"{name}: give real numbers, not {given!r:.80}.") from None


def _start(x0: ArrayLike) -> Vector:
    start = _floats("x0", x0)
    if start.ndim != 1 or not start.size:
        raise OptionError(f"x0: give a number or a flat, non-empty list of them, not the shape {start.shape}.")
    if not np.isfinite(start).all():
        raise OptionError("x0: every entry must be finite.")
    return start


def _method(name: str | None) -> Method:
    try:
        return Method.SPSA if name is None else Method(str(name).lower())
    except ValueError:
        raise OptionError(f"method: choose from {', '.join(Method)}, not {name!r}.") from None


def _iterations(options: Options) -> int | None:
    iterations = _count("iterations", options.get("iterations"), least=0)
    maxiter = _count("maxiter", options.get("maxiter"), least=0)
    if iterations is not None and maxiter is not None:
        raise OptionError("maxiter is SciPy's name for iterations. Give one of the two.")
    return maxiter if iterations is None else iterations


def _number(name: str, given: object, most: float = 1e30) -> float | None:
    if given is None:
        return None
    if not isinstance(given, numbers.Real) or given < 0 or not given <= most:
        raise OptionError(f"{name}: give a number from 0 to {most:g}, not {given!r:.80}.")
    return float(given)


def _count(name: str, given: object, least: int) -> int | None:
    if given is None:
        return None
    if isinstance(given, numbers.Real) and not isinstance(given, numbers.Integral) and float(given).is_integer():
        given = int(float(given))
    if not isinstance(given, numbers.Integral) or given < least:
        raise OptionError(f"{name}: give a whole number, {least} or more, not {given!r:.80}.")
    return int(given)


def _seed(given: object) -> int:
    if isinstance(given, np.random.Generator):
        return int(given.integers(2**53))
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**53, dtype=np.int64))
    seed = _count("seed", given, least=0)
    return secrets.randbits(53) if seed is None else seed  # 53 bits survive any JSON


def _gain(name: str, given: ArrayLike | None, size: int) -> Vector | None:
    if given is None:
        return None
    gain = _floats(name, given)
    if gain.shape not in ((1,), (size,)):
        raise OptionError(f"{name}: give one number, or one for each of the {size} parameters, not {gain.size}.")
    if not (np.isfinite(gain) & (gain > 0)).all():
        raise OptionError(f"{name}: must be positive and finite. To hold a parameter, give it equal bounds.")
    return gain


def _bounds(given: Any, size: int) -> tuple[Vector, Vector] | None:
    if given is None:
        return None
    try:
        if size == 1 and not hasattr(given, "lb") and np.shape(given) == (2,):
            given = [given]  # as x0 may be a bare number
        ends = (given.lb, given.ub) if hasattr(given, "lb") else tuple(zip(*given, strict=True))
        low, high = (
            np.broadcast_to(np.array([missing if end is None else end for end in np.ravel(side)], np.float64), size)
            for side, missing in zip(ends, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise OptionError(
            f"bounds: give a (min, max) for each parameter, {size} in all, with None for no bound."
        ) from None
    wrong = np.flatnonzero(~(low <= high) | (low == math.inf) | (high == -math.inf))
    if wrong.size:
        raise OptionError(f"bounds: no number lies from {low[wrong[0]]} to {high[wrong[0]]}, for x[{wrong[0]}].")
    return low, high
