"""Whether a number in the source is a parameter's start. An option may be that number times a scale, such as 100."""

import math
import re
from decimal import Decimal

from thetatune.parameters import Parameter, ParameterType
from thetatune.source_editing.slots import Slot
from thetatune.source_editing.tokens import Kind

_SCALES = (1, 10, 100, 1000, 10_000)
_USUAL_SCALES = (1, 100, 1000)  # the others count only if the bounds in the source agree
_FLOAT_TOLERANCE = 1e-6  # an engine prints its floats with six or seven digits
_ATTRIBUTE_TOKENS = 30


def holds_floats(slot: Slot) -> bool:
    if slot.literal is None:
        return False
    if declared := slot.declaration.type_word:
        return slot.literal.is_float or declared.lastgroup == "float"
    return any(number.is_float for number in (slot.literal, *slot.following[:2]))


def scales_at(slot: Slot, parameter: Parameter, value: float) -> list[int]:
    """The scales at which the slot's number is this value of the parameter. Only a zero can have several."""
    if slot.literal is None:
        return []
    stated = None
    if parameter.type is ParameterType.FLOAT and (parameter.start % 1 or not parameter.start):
        scales: tuple[int, ...] = (1,)
    elif stated := _stated_scale(slot):
        scales = (stated, 1)
    else:
        scales = _SCALES if holds_floats(slot) else (1,)
    found = [scale for scale in scales if _is_equal(slot.literal.value, scale, parameter, value, scale == stated)]
    if found in ([], [1]):
        return found
    nearby, bounds = _numbers_around(slot), [Decimal(repr(abs(bound))) for bound in (parameter.min, parameter.max)]
    agreeing = [scale for scale in found if all(bound / scale in nearby for bound in bounds)]
    return agreeing or ([stated] if stated else [scale for scale in found if scale in _USUAL_SCALES])


def _stated_scale(slot: Slot) -> int | None:
    """The whole number that ends a row such as (slope, 0.94, 0.5, 1.5, 0.05, 100), unless it may be the step."""
    if len(slot.following) < 3 or (last := slot.following[-1]).is_float or last.value <= 1:
        return None
    before = slot.following[:-1]
    has_floats = holds_floats(slot) or any(number.is_float for number in before)
    is_no_step = len(before) > 2 or all(abs(number.value) < last.value for number in before)
    return int(last.value) if has_floats and is_no_step else None


def _is_equal(written: Decimal, scale: int, parameter: Parameter, value: float, is_stated: bool) -> bool:
    scaled = float(written * scale)
    if parameter.type is ParameterType.FLOAT:
        return math.isclose(scaled, value, rel_tol=_FLOAT_TOLERANCE)
    if scaled in (value, parameter.rounded(value)):
        return True
    # Engines round or truncate a scaled value, and in floating point 0.29 × 100 truncates to 28.
    is_close = abs(scaled - value) <= 1 and value in (round(scaled), int(float(written) * scale))
    return is_close and value != 0 and (is_stated or scale == 100)


def _numbers_around(slot: Slot) -> set[Decimal]:
    """The sizes of the numbers in the slot's row, and in an attribute above it."""
    code, at = slot.declaration.code, slot.declaration.at
    above = [code[before] for before in range(at - len(code.statement_before(at, _ATTRIBUTE_TOKENS)), at)]
    plain = [re.match(r"[0-9]*\.?[0-9]+", token.text) for token in above if token.kind is Kind.NUMBER]
    return {abs(number.value) for number in slot.following} | {Decimal(number[0]) for number in plain if number}
