"""The numbers being tuned: one by one, and as whole vectors."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from thetatune.arrays import Matrix, Vector
from thetatune.errors import ThetatuneError

MAX_PARAMETERS = 100_000
MAX_NAME_LENGTH = 200
MAX_MAGNITUDE = 1e15  # whole numbers stay exact in a float
DEFAULT_R_END = 0.002

# Control characters, Unicode's line separators, and surrogates, which can't be encoded.
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# These reorder the text beside them. New names can't have one, but stored names may.
DIRECTION_CONTROL = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
UNPRINTABLE = re.compile(f"{CONTROL.pattern[:-1]}{DIRECTION_CONTROL.pattern[1:]}")


class ParameterError(ThetatuneError, ValueError):
    """A parameter that can't be tuned as it is given."""


class ParameterType(StrEnum):
    INT = "int"
    FLOAT = "float"


def default_c_end(low: float, high: float) -> float:
    return (high - low) / 20


def name_key(name: str) -> str:
    """The form in which names are compared. UCI ignores case and repeated spaces, so equal keys mean one option."""
    return " ".join(name.split()).lower()


@dataclass(frozen=True, slots=True)
class Parameter:
    """One engine option to tune. It can't be constructed with settings that make no sense."""

    name: str
    type: ParameterType
    start: float
    min: float
    max: float
    c_end: float  # the probe's half-width at the last pair; 0 holds the parameter at its start
    r_end: float = DEFAULT_R_END  # a_k / c_k² at the last pair

    def __post_init__(self) -> None:
        if not self.name.strip() or len(self.name) > MAX_NAME_LENGTH:
            raise ParameterError(f"a parameter's name must have 1 to {MAX_NAME_LENGTH} characters.")
        if CONTROL.search(self.name):
            raise ParameterError(f"the name {self.name!r} has a line break or a control character. Remove it.")
        if problem := self._problem():
            raise ParameterError(f'"{self.name}" {problem}')

    def _problem(self) -> str | None:
        for field in ("start", "min", "max", "c_end", "r_end"):
            if not abs(value := getattr(self, field)) <= MAX_MAGNITUDE:
                return f"has {field} {value}. Give a number within ±{MAX_MAGNITUDE:g}."
        if self.min > self.max:
            return f"has min {self.min:.15g} above max {self.max:.15g}. Swap them."
        if not self.min <= self.start <= self.max:
            bounds = f"{self.min:.15g} to {self.max:.15g}"
            return f"has start {self.start:.15g}, outside its bounds of {bounds}. Move the start or widen them."
        if self.type is ParameterType.INT and math.ceil(self.min) > self.max:
            return "is an int, but no whole number lies between its min and max. Make it a float."
        if self.c_end < 0:
            return f"has c_end {self.c_end:g}. Give a positive width, or 0 to hold it at its start."
        if self.r_end < 0:
            return f"has r_end {self.r_end:g}, which would tune it for the worse. The usual value is {DEFAULT_R_END}."
        return None

    def rounded(self, value: float) -> int | float:
        """The nearest value that the engine can take."""
        if self.type is ParameterType.FLOAT:
            return min(max(float(value), self.min), self.max)
        return min(max(math.floor(value + 0.5), math.ceil(self.min)), math.floor(self.max))


class Space:
    """A run's parameters as vectors, in the order of the launch."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        if not 1 <= len(parameters) <= MAX_PARAMETERS:
            raise ParameterError(f"a run takes 1 to {MAX_PARAMETERS:,} parameters, not {len(parameters):,}.")
        seen: set[str] = set()
        for parameter in parameters:
            if (key := name_key(parameter.name)) in seen:
                raise ParameterError(f'the name "{parameter.name}" is repeated. Keep one of the two.')
            seen.add(key)
        self.parameters = tuple(parameters)
        self.names = [p.name for p in parameters]
        self.start, self.low, self.high, self.c_end, self.r_end = (
            np.array([getattr(p, field) for p in parameters], dtype=np.float64)
            for field in ("start", "min", "max", "c_end", "r_end")
        )
        self.integer = np.array([p.type is ParameterType.INT for p in parameters])
        self.held = self.c_end == 0
        self._whole_low, self._whole_high = np.ceil(self.low), np.floor(self.high)
        self.any_integer, self.all_integer = bool(self.integer.any()), bool(self.integer.all())
        self._any_held = bool(self.held.any())

    def __len__(self) -> int:
        return len(self.parameters)

    def clip(self, values: Matrix) -> Matrix:
        return np.minimum(np.maximum(values, self.low), self.high)

    def round(self, values: Matrix, u: Matrix | Vector | float = 0.5) -> Matrix:
        """Round each `int` parameter to ⌊value + u⌋ within its bounds.

        The default u rounds to the nearest. A uniformly random u rounds without bias.
        """
        if not self.any_integer:
            return values
        whole = np.floor(values + (np.where(self.held, 0.5, u) if self._any_held else u))
        whole = np.minimum(np.maximum(whole, self._whole_low), self._whole_high)
        return whole if self.all_integer else np.where(self.integer, whole, values)
