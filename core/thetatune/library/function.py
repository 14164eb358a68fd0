"""`minimize`, with SciPy's conventions."""

import inspect
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from thetatune.arrays import Vector
from thetatune.library.options import Options, SearchSettings
from thetatune.library.outcome import OptionError, Result
from thetatune.library.search import Search


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    method: str | None = "spsa",
    *,
    callback: Callable[..., object] | None = None,
    executor: Executor | None = None,
    options: Mapping[str, Any] | None = None,
    disp: bool = False,
    jac: object = None,
    hess: object = None,
    hessp: object = None,
    constraints: object = (),
    **keywords: Unpack[Options],
) -> Result:
    """Minimise a noisy function from its values alone.

    It can also be given to `scipy.optimize.minimize` as the `method`, with these keywords in `options`.

    Args:
        fun: The loss, called as `fun(x, *args)` with a flat array of its own. It returns one finite number.
        x0: The start: a number, or a flat list of them.
        args: Further arguments for the loss.
        method: "spsa" takes two evaluations an iteration, "fdsa" two for each parameter. "rspsa" steps by RPROP.
        iterations: 1,000 unless `maxfev` is given. `maxiter` is the same.
        maxfev: The most calls of the loss, counting those that choose the gains.
        tol: Stop when no parameter has moved this far in any of 15 steps in a row (one step for "fdsa").
        callback: Called after each iteration with a copy of x, or with a Result if its one parameter is named
            `intermediate_result`. It stops the search by returning True or raising StopIteration.
        seed: A whole number or a numpy generator. With the same losses, the same seed gives the same result.
        a, c, A, alpha, gamma: The gains a_k = a/(k+1+A)^alpha and c_k = c/(k+1)^gamma. `a` and `c` are numbers, or
            have one for each parameter. Those left out are chosen by Spall's semi-automatic method.
        first_step: How far the first iteration should move a parameter. It chooses `a`.
        adapt: Keep correcting the gains, and end on an average of the last iterates unless that is measurably
            worse. It is on unless any of the five gains is given.
        gradients: Estimates averaged in each step: 1, or for "rspsa" about one for each parameter, up to 16.
        perturbation: A function of (rng, size) that draws Δ in place of ±1. It must keep away from 0.
        common_random_numbers: Call `fun(x, *args, seed=n)`, with one n for the points that are compared.
        bounds: A (min, max) for each parameter, with None for no bound, or SciPy's Bounds. The loss is never called
            outside them.
        constraint: A function that returns the nearest allowed point. It is applied to the start and after each step.
        maximize: Look for the highest value instead.
        executor: A `concurrent.futures` executor, to evaluate each iteration's points side by side.
        options: The same keywords as a dictionary, as SciPy has them.
        disp: Print how it ended, to standard error.
        jac, hess, hessp: Passed by SciPy, and not used.
        constraints: Passed by SciPy, and refused unless empty. See `constraint`.

    Raises:
        OptionError: An argument makes no sense.
        LossError: The loss returned NaN, infinity or an array. It has the `iteration` and the last good `x`.
    """
    if constraints:
        raise OptionError(
            "constraints: SciPy's are not supported. Give `constraint`, a function that projects a point."
        )
    for name, given in (("fun", fun), ("callback", fun if callback is None else callback)):
        if not callable(given):
            raise OptionError(f"{name}: give a function, not {given!r:.80}.")
    if executor is not None and not hasattr(executor, "map"):
        raise OptionError(f"executor: give one such as concurrent.futures.ProcessPoolExecutor(), not {executor!r:.80}.")
    if not isinstance(options or {}, Mapping):
        raise OptionError(f"options: give a dictionary, not {options!r:.80}.")
    merged: Any = {**(options or {}), **keywords}
    method, disp = merged.pop("method", method), merged.pop("disp", disp)
    search = Search(SearchSettings.of(x0, method, merged))
    extra = args if isinstance(args, tuple) else (args,)
    running = search.run(None if callback is None else _stopper(callback, search))
    points, seeds = next(running)
    while True:
        if executor is not None:
            values = list(executor.map(partial(_evaluate, fun, extra), points, seeds or [None] * len(points)))
        elif seeds:
            values = [fun(x, *extra, seed=seed) for x, seed in zip(points, seeds, strict=True)]
        else:
            values = [fun(x, *extra) for x in points]
        try:
            points, seeds = running.send(search.accept(values))
        except StopIteration as end:
            result: Result = end.value
            break
    if disp:
        print(
            f"{result.message} {result.nit} iterations, {result.nfev} evaluations, loss {result.fun:g}.",
            file=sys.stderr,
        )
    return result


def _evaluate(fun: Callable[..., Any], args: tuple[object, ...], x: Vector, seed: int | None) -> Any:
    return fun(x, *args) if seed is None else fun(x, *args, seed=seed)


def _stopper(callback: Callable[..., object], search: Search) -> Callable[[], bool]:
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def stop() -> bool:
        try:
            answer = callback(intermediate_result=search.result()) if wants_result else callback(search.x.copy())
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return stop
