"""A value to write: an option's name, the value that the source has, and the one that it gets."""

import math
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Self, TypeAlias

import numpy as np

from thetatune.parameters import MAX_MAGNITUDE, Parameter, ParameterType

Value: TypeAlias = bool | int | float | str

_FLOAT_DIGITS = 7  # all that a 32-bit float holds
_FLOAT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class NewValue:
    """Text that spells a number or a boolean counts as one. Other text, such as a combo's choice, is refused."""

    name: str
    old: Value
    new: Value
    bounds: tuple[float, float] | None = None  # they only help to recognise a scale

    @classmethod
    def tuned(cls, parameter: Parameter, value: float) -> Self:
        """What the engine was given. A float loses only digits that are far below its probe."""
        old, new = parameter.rounded(parameter.start), parameter.rounded(value)
        if parameter.type is ParameterType.FLOAT and new != old:
            probes = abs(new) / parameter.c_end if parameter.c_end else 0
            digits = max(_FLOAT_DIGITS, math.ceil(math.log10(min(probes, 1e14) + 1)) + 3)
            new = parameter.rounded(float(f"{new:.{digits}g}"))
        return cls(parameter.name, old, new, (parameter.min, parameter.max))

    def as_numbers(self) -> "NewNumber | None":
        old, new = _number(self.old), _number(self.new)
        return None if old is None or new is None else NewNumber(self.name, old, new, self.bounds)


@dataclass(frozen=True)
class NewNumber:
    """Both values are ints for an option that takes only whole numbers, and bools for a check box."""

    name: str
    old: float
    new: float
    bounds: tuple[float, float] | None

    @property
    def is_whole(self) -> bool:
        return isinstance(self.old, int) and isinstance(self.new, int)

    @property
    def may_be_boolean(self) -> bool:
        return {self.old, self.new} <= {0, 1}

    def is_old(self, written: Decimal, scale: int = 1, may_be_rounded: bool = False) -> bool:
        """Whether this number in the source, times the scale, gives the old value."""
        scaled = float(written * scale)
        if not self.is_whole:
            return math.isclose(scaled, self.old, rel_tol=_FLOAT_TOLERANCE) or self.old in _as_printed(scaled)
        if scaled == self.old:
            return True
        # Engines round or truncate a scaled value, and in floating point 0.29 × 100 truncates to 28.
        is_close = abs(scaled - self.old) <= 1 and self.old in (round(scaled), int(float(written) * scale))
        return is_close and self.old != 0 and may_be_rounded


def _as_printed(number: float) -> set[float]:
    """An engine prints a float or a double with six decimals, or with six digits."""
    held = (number, float(np.float32(number))) if abs(number) <= MAX_MAGNITUDE else ()
    return {float(format(each, style)) for each in held for style in (".6f", ".6g")}


def _number(value: Value) -> float | None:
    if not isinstance(value, str):
        return value if abs(value) <= MAX_MAGNITUDE else None
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    for kind in (int, float):
        with suppress(ValueError):
            return _number(kind(value))
    return None
