"""Chooses the one place that has a parameter's old value, or says why there is none."""

from dataclasses import replace
from typing import NamedTuple

from thetatune.formats.numbers import format_number
from thetatune.source_editing.declarations import Form
from thetatune.source_editing.layouts import Holds
from thetatune.source_editing.literals import Boolean, Literal
from thetatune.source_editing.scales import scales_at
from thetatune.source_editing.slots import Slot, Slots
from thetatune.source_editing.values import NewNumber

_PLACES_SHOWN = 4
_DECLARING = (Form.DECLARATION, Form.ROW, Form.LISTED)


class Refused(Exception):
    """The message is worded to follow the parameter's name."""


class Choice(NamedTuple):
    value: NewNumber
    slot: Slot
    literal: Literal
    scales: list[int]
    also: list[Slot]  # calls that pass the name and the old value, which are left alone


def choose(value: NewNumber, all_slots: Slots) -> Choice:
    nearest: list[Slot] = []
    left_out: list[Slot] = []
    for group in all_slots.groups(value.name):
        slots = _possible(group, value)
        starts = [slot for slot in slots if scales_at(slot, value)]
        declared = [slot for slot in slots if slot.form in _DECLARING and slot.literal]
        if (chosen := _only_start(slots, declared, starts)) and chosen.literal:
            also = [slot for slot in starts if slot is not chosen]
            return Choice(value, chosen, chosen.literal, scales_at(chosen, value), also)
        if changed := [slot for slot in declared if slot not in starts]:
            raise Refused(_describe_change(changed, value))
        nearest = nearest or [slot for slot in slots if slot not in starts]
        left_out += [slot for slot in group if slot not in slots]
    raise Refused(_describe_change(nearest, value) if nearest else _describe_absence(left_out, value))


def _possible(group: list[Slot], value: NewNumber) -> list[Slot]:
    """Without functions' own variables, and rows that only register a variable, as TUNE(razor, 100, 400) does."""
    slots = [slot for slot in group if slot.form is not Form.LOCAL and slot.holds is not Holds.NO_VALUE]
    slots = [slot for slot in slots if value.may_be_boolean or not isinstance(slot.literal, Boolean)]
    if any(slot.form is Form.DECLARATION and slot.holds is Holds.VALUE and slot.literal for slot in slots):
        slots = [slot for slot in slots if slot.holds is not Holds.VALUE_UNLESS_DECLARED or slot.file.is_data]
    for slot in slots:
        is_unknown = slot.holds is Holds.UNKNOWN and slot.form is not Form.MENTION
        if is_unknown and any(value.is_old(number.value) for number in slot.others):
            raise Refused(_describe_order(slot))
    return slots


def _only_start(slots: list[Slot], declared: list[Slot], starts: list[Slot]) -> Slot | None:
    """What is inside a function is written only if nothing outside declares the value."""
    if declared or any(slot.form is Form.DECLARATION and slot.declaration.is_typed for slot in slots):
        if not any(slot in declared for slot in starts):
            return None
        starts = [slot for slot in starts if slot.form is not Form.MENTION]
    if len(starts) > 1:
        raise Refused(f"has its start in {len(starts)} places: {places(starts)}. Give fewer files, or edit it by hand.")
    for other in declared if starts else ():
        if other is not starts[0] and other.literal and _may_overrule(other, starts[0]):
            raise Refused(
                f"is {other.literal.text} at {other.place}, but has its start at {starts[0].place}. "
                "Give only the file that the engine takes it from, or edit it by hand."
            )
    return starts[0] if starts else None


def _may_overrule(other: Slot, start: Slot) -> bool:
    """Whether the engine may use another place's different number, so that writing the start's would do nothing."""
    if other.declaration.is_listed or start.file.is_data:
        return True
    if start.form is Form.DECLARATION:
        return other.form is Form.ROW and other.target is not None and len(other.others) > 1
    return other.form is Form.DECLARATION and other.literal is not None and other.literal.value != 0


def _describe_change(slots: list[Slot], value: NewNumber) -> str:
    if applied := next((slot for slot in slots if scales_at(slot, replace(value, old=value.new))), None):
        return f"already has its tuned value, at {applied.place}."
    slot = min(slots, key=lambda slot: (slot.literal is None, slot.form.value))
    if slot.holds is Holds.UNKNOWN:
        return _describe_order(slot)
    if slot.literal is None:
        return f"is not given a plain number at {slot.place}. Edit it by hand."
    start = str(value.old).lower() if isinstance(value.old, bool) else format_number(value.old)
    return (
        f"is {slot.literal.text} at {slot.place}, but the run started from {start}. Put that back, or edit it by hand."
    )


def _describe_order(slot: Slot) -> str:
    return (
        f"is in a row at {slot.place}, but the rows there don't show which number is the value. "
        "Add the file that defines their macro, or edit it by hand."
    )


def _describe_absence(left_out: list[Slot], value: NewNumber) -> str:
    absent = "is not declared with a value in these files"
    if row := next((slot for slot in left_out if slot.holds is Holds.NO_VALUE and slot.form in _DECLARING), None):
        return (
            f"{absent}: its row at {row.place} seems to have only bounds, a flag or a changed value. "
            "Add the file that declares it or defines the row's macro, or edit it by hand."
        )
    local = next((slot for slot in left_out if slot.form is Form.LOCAL and scales_at(slot, value)), None)
    but = f": the variable at {local.place} is local to a function" if local else ""
    return f"{absent}{but}. Add the file that declares it."


def places(slots: list[Slot]) -> str:
    return "; ".join(slot.place for slot in slots[:_PLACES_SHOWN]) + "; …" * (len(slots) > _PLACES_SHOWN)
