"""How a minimisation ends: with a result, or with one of two errors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

from thetatune.arrays import Vector
from thetatune.errors import ThetatuneError


class OptionError(ThetatuneError, ValueError):
    """An argument that makes no sense."""


class LossError(ThetatuneError, ValueError):
    """The loss gave something other than one finite number."""

    def __init__(self, message: str, iteration: int, x: Vector) -> None:
        super().__init__(message, iteration, x)  # all in `args`, so that it can be pickled
        self.iteration = iteration  # counted from 1; 0 is while the gains are being chosen
        self.x = x  # the last point around which every loss was good, or the start

    def __str__(self) -> str:
        return str(self.args[0])


class SearchStatus(IntEnum):
    TOLERANCE = 0
    ITERATIONS = 1
    EVALUATIONS = 2
    RUNNING = 3
    DIVERGED = 4
    CALLBACK = 99  # as in SciPy


MESSAGES = {
    SearchStatus.TOLERANCE: "The steps fell below tol.",
    SearchStatus.ITERATIONS: "All the iterations were done.",
    SearchStatus.EVALUATIONS: "The budget of evaluations was spent.",
    SearchStatus.RUNNING: "Still running.",
    SearchStatus.DIVERGED: (
        "The search ran away, until its probes were lost in rounding. Give smaller gains, or bounds."
    ),
    SearchStatus.CALLBACK: "The callback asked to stop.",
}


@dataclass(eq=False)  # not frozen: SciPy's basinhopping assigns to it
class Result(Mapping[str, Any]):
    """What `minimize` found. Like SciPy's OptimizeResult, it can be read by attribute or by key."""

    x: Vector
    fun: float  # one evaluation at x; while running, the mean loss at the last iteration's probes
    nit: int
    nfev: int  # every call of the loss
    # False while running, after diverging, or if the callback stopped it. Spending the whole budget is a success.
    success: bool
    status: int
    message: str
    a: float | Vector  # the gains that it started with, given or chosen
    c: float | Vector
    A: float
    alpha: float
    gamma: float
    a_k: float | Vector  # those of the last iteration
    c_k: float | Vector
    noise: float | None  # the standard deviation of the loss at the start, if it was measured

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))
