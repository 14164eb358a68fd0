"""Whether a number in the source is a parameter's start. An option may be that number times a scale, such as 100."""

import re
from decimal import Decimal

from thetatune.source_editing.number_types import is_float
from thetatune.source_editing.slots import Slot
from thetatune.source_editing.tokens import Kind
from thetatune.source_editing.values import NewNumber

_SCALES = (1, 10, 100, 1000, 10_000)
_USUAL_SCALES = (1, 100, 1000)  # the others count only if the bounds in the source agree
_ATTRIBUTE_TOKENS = 30


def holds_floats(slot: Slot) -> bool:
    if slot.literal is None:
        return False
    if slot.types:
        return slot.literal.is_float or is_float(slot.types)
    return any(number.is_float for number in (slot.literal, *slot.others[:2]))


def scales_at(slot: Slot, value: NewNumber) -> list[int]:
    """The scales at which the slot's number is the old value. Only a zero can have several."""
    if slot.literal is None:
        return []
    stated = None
    if isinstance(value.old, bool) or (not value.is_whole and (value.old % 1 or not value.old)):
        scales: tuple[int, ...] = (1,)
    elif stated := _stated_scale(slot):
        scales = (stated, 1)
    else:
        scales = _SCALES if holds_floats(slot) else (1,)
    found = [scale for scale in scales if value.is_old(slot.literal.value, scale, scale in (stated, 100))]
    if found in ([], [1]):
        return found
    nearby, bounds = _numbers_around(slot), [Decimal(repr(abs(bound))) for bound in value.bounds or ()]
    agreeing = [scale for scale in found if bounds and all(bound / scale in nearby for bound in bounds)]
    return agreeing or ([stated] if stated else [scale for scale in found if scale in _USUAL_SCALES])


def _stated_scale(slot: Slot) -> int | None:
    """The whole number that ends a row such as (slope, 0.94, 0.5, 1.5, 0.05, 100), unless it may be the step."""
    if len(slot.others) < 3 or (last := slot.others[-1]).is_float or last.value <= 1:
        return None
    before = slot.others[:-1]
    has_floats = holds_floats(slot) or any(number.is_float for number in before)
    is_no_step = len(before) > 2 or all(abs(number.value) < last.value for number in before)
    return int(last.value) if has_floats and is_no_step else None


def _numbers_around(slot: Slot) -> set[Decimal]:
    """The sizes of the numbers in the slot's row, and in an attribute above it."""
    code, at = slot.declaration.code, slot.declaration.at
    above = [code[before] for before in range(at - len(code.statement_before(at, _ATTRIBUTE_TOKENS)), at)]
    plain = [re.match(r"[0-9]*\.?[0-9]+", token.text) for token in above if token.kind is Kind.NUMBER]
    return {abs(number.value) for number in slot.others} | {Decimal(number[0]) for number in plain if number}
