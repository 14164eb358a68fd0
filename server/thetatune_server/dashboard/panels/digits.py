"""Writes a parameter's values with only the digits that mean something."""

import math
from dataclasses import dataclass
from functools import cached_property

from thetatune.formatting import signed, significant
from thetatune.parameters import Parameter, ParameterType

_MOST_DECIMALS = 12


@dataclass(frozen=True)
class Digits:
    parameter: Parameter
    uncertainty: float | None = None

    @cached_property
    def _decimals(self) -> int:
        """An `int` is whole, as the engine gets it. A `float` goes to a third of its error, or a tenth of c_end."""
        if self.parameter.type is ParameterType.INT:
            return 0
        return _decimals_of(self.uncertainty / 3 if self.uncertainty else self.parameter.c_end / 10)

    def value(self, value: float) -> str:
        return self._written(self._rounded(value)) if self.parameter.c_end else significant(value)

    def change(self, value: float) -> str:
        """It is the difference of the two values as they are written."""
        return signed(self._written(self._rounded(value) - self._rounded(self.parameter.start)))

    def error(self) -> str:
        assert self.uncertainty
        return f"{self.uncertainty:.{max(self._decimals, _decimals_of(self.uncertainty))}f}"

    def _written(self, number: float) -> str:
        return f"{number:z.{self._decimals if self.parameter.c_end else 0}f}"

    def _rounded(self, value: float) -> float:
        return round(self.parameter.rounded(value), self._decimals)


def _decimals_of(step: float) -> int:
    """How many it takes to show this step's first digit."""
    return min(max(-math.floor(math.log10(step)), 0), _MOST_DECIMALS) if step > 0 else _MOST_DECIMALS
