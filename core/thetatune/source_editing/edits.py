"""Chooses the one place for each parameter's value, or says why there is none."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from thetatune.formats.numbers import format_number
from thetatune.formats.quoting import quoted
from thetatune.parameters import Parameter, ParameterType
from thetatune.source_editing.declarations import Declarations, Form
from thetatune.source_editing.literals import Literal
from thetatune.source_editing.scales import holds_floats, scales_at
from thetatune.source_editing.slots import Slot, slot_groups
from thetatune.source_editing.source_file import SourceFile

_FLOAT_DIGITS = 7  # all that a 32-bit float holds
_PLACES_SHOWN = 4
_NEEDS_A_FLOAT_SUFFIX = (".cs", ".java")


@dataclass(frozen=True)
class Change:
    name: str
    file: str
    line: int
    before: str
    after: str


@dataclass(frozen=True)
class Refusal:
    name: str
    reason: str  # worded to follow the name

    def __str__(self) -> str:
        return f"{quoted(self.name)} {self.reason}"


@dataclass
class EditPlan:
    """The edits for the parameters that can be written, and why the others can't."""

    edited: list[tuple[SourceFile, SourceFile]] = field(default_factory=list)  # each changed file, before and after
    changes: list[Change] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)  # found, and tuned to the value that they have
    refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def diff(self) -> str:
        return "".join(before.diff(after) for before, after in self.edited)


class _Refused(Exception):
    """The message is a `Refusal`'s reason."""


@dataclass(frozen=True)
class _Found:
    parameter: Parameter
    value: float
    slot: Slot
    literal: Literal
    scales: list[int]
    also: list[Slot]  # assignments of the start, which are left alone


def plan_edits(files: Sequence[SourceFile], parameters: Sequence[Parameter], values: Sequence[float]) -> EditPlan:
    """Plan to replace each parameter's start with its value. The files' names must differ."""
    declarations, plan = Declarations(files), EditPlan()
    by_place: defaultdict[tuple[str, int], list[_Found]] = defaultdict(list)
    for parameter, value in zip(parameters, values, strict=True):
        try:
            found = _find(parameter, value, declarations)
            by_place[found.slot.file.name, found.slot.offset].append(found)
        except _Refused as reason:
            plan.refusals.append(Refusal(parameter.name, str(reason)))

    usual_scales = {f.scales[0] for f, *_ in by_place.values() if len(f.scales) == 1 and _may_be_scaled(f)}
    replacements: defaultdict[str, list[tuple[int, int, str]]] = defaultdict(list)
    for found, *rivals in by_place.values():
        name, slot, literal = found.parameter.name, found.slot, found.literal
        try:
            if rivals:
                raise _Refused(f"has the same number as another parameter, at {slot.place}. Edit it by hand.")
            text = _new_text(found, usual_scales)
        except _Refused as reason:
            plan.refusals += [Refusal(each.parameter.name, str(reason)) for each in (found, *rivals)]
            continue
        if text == literal.text:
            plan.unchanged.append(name)
            continue
        replacements[slot.file.name].append((literal.start, literal.end, text))
        plan.changes.append(Change(name, slot.file.name, slot.file.line_of(literal.start), literal.text, text))
        if found.also:
            plan.notes.append(f"{quoted(name)} is also set to its start at {_places(found.also)}, which is left alone.")
    plan.edited = [(file, file.edited(replacements[file.name])) for file in files if file.name in replacements]
    return plan


def _find(parameter: Parameter, value: float, declarations: Declarations) -> _Found:
    others: list[Slot] = []
    for group in slot_groups(parameter.name, declarations):
        slots = _without_bounds(group, parameter)
        starts = [slot for slot in slots if scales_at(slot, parameter, parameter.start)]
        declared = [slot for slot in slots if slot.form in (Form.DECLARATION, Form.ROW) and slot.literal]
        if chosen := _choose(slots, declared, starts):
            assert chosen.literal
            also = [slot for slot in starts if slot is not chosen]
            return _Found(parameter, value, chosen, chosen.literal, scales_at(chosen, parameter, parameter.start), also)
        if changed := [slot for slot in declared if slot not in starts]:
            raise _Refused(_describe_change(changed, parameter, value))
        others = others or [slot for slot in slots if slot not in starts]
    if others:
        raise _Refused(_describe_change(others, parameter, value))
    raise _Refused("is not declared with a value in these files. Add the file that declares it.")


def _without_bounds(slots: list[Slot], parameter: Parameter) -> list[Slot]:
    """Leave out rows that register a variable, as TUNE(razor, 100, 400) does. Their first number is a bound.

    In a row that has the value, the second number is the lower bound, and so isn't above the first.
    """
    is_declared = any(slot.form is Form.DECLARATION and slot.literal for slot in slots)

    def gives_bounds(slot: Slot) -> bool:
        if slot.form is Form.DECLARATION or not slot.literal or not slot.following:
            return False
        low, high = float(slot.literal.value), float(slot.following[0].value)
        return low < high and bool(is_declared or slot.variable or (low, high) == (parameter.min, parameter.max))

    return [slot for slot in slots if not gives_bounds(slot)]


def _choose(slots: list[Slot], declared: list[Slot], starts: list[Slot]) -> Slot | None:
    """The one slot that has the start. What is inside a function counts only if nothing outside declares the name."""
    if declared or any(slot.form is Form.DECLARATION and slot.declaration.is_typed for slot in slots):
        if not any(slot in declared for slot in starts):
            return None
        starts = [slot for slot in starts if slot.form is not Form.MENTION]
    if len(starts) > 1:
        raise _Refused(
            f"has its start in {len(starts)} places: {_places(starts)}. Give fewer files, or edit it by hand."
        )
    if starts and starts[0].form is Form.ROW:
        # A variable that has been given another value overrules a row that still has the old one.
        variables = [slot.literal for slot in declared if slot.form is Form.DECLARATION]
        if any(literal and literal.value for literal in variables):
            return None
    return starts[0] if starts else None


def _describe_change(slots: list[Slot], parameter: Parameter, value: float) -> str:
    if applied := next((slot for slot in slots if scales_at(slot, parameter, _tuned(parameter, value))), None):
        return f"already has its tuned value, at {applied.place}."
    slot = min(slots, key=lambda slot: (slot.literal is None, slot.form.value))
    if slot.literal is None:
        return f"is not given a plain number at {slot.place}. Edit it by hand."
    start = format_number(parameter.start)
    return (
        f"is {slot.literal.text} at {slot.place}, but the run started from {start}. Put that back, or edit it by hand."
    )


def _places(slots: list[Slot]) -> str:
    return "; ".join(slot.place for slot in slots[:_PLACES_SHOWN]) + "; …" * (len(slots) > _PLACES_SHOWN)


def _may_be_scaled(found: _Found) -> bool:
    return found.parameter.type is ParameterType.INT and holds_floats(found.slot)


def _tuned(parameter: Parameter, value: float) -> float:
    """What the engine was given. A float loses only digits that are far below its probe."""
    value = parameter.rounded(value)
    if parameter.type is ParameterType.INT:
        return value
    probes = abs(value) / parameter.c_end if parameter.c_end else 0
    digits = max(_FLOAT_DIGITS, math.ceil(math.log10(min(probes, 1e14) + 1)) + 3)
    return parameter.rounded(float(f"{value:.{digits}g}"))


def _new_text(found: _Found, usual_scales: set[int]) -> str:
    parameter, slot, literal = found.parameter, found.slot, found.literal
    if parameter.rounded(found.value) == parameter.rounded(parameter.start):
        return literal.text
    scales = found.scales
    if len(scales) > 1:  # it starts at 0, so only the other parameters can show its scale
        scales = sorted(usual_scales) if _may_be_scaled(found) else [1]
    if len(scales) != 1:
        raise _Refused(f"is {literal.text} at {slot.place}, which doesn't show how it is scaled. Edit it by hand.")
    value = Decimal(f"{_tuned(parameter, found.value) / scales[0]:.15g}")
    declared = slot.declaration.type_word
    is_int = declared is not None and declared.lastgroup == "int" and not literal.is_float
    if not literal.can_hold(value) or (is_int and value % 1):
        raise _Refused(f"is tuned to {value}, which its type at {slot.place} can't hold. Change the type.")
    is_bare_float = declared is not None and declared[0] == "float" and not literal.is_float and value % 1 != 0
    return literal.rewritten(value) + "f" * (is_bare_float and slot.file.suffix in _NEEDS_A_FLOAT_SUFFIX)
