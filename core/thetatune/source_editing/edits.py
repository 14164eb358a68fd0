"""Plans the edits: each parameter's new number, in the style, the scale and the type of its old one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from thetatune.formats.quoting import quoted
from thetatune.source_editing.choice import Choice, Refused, choose, places
from thetatune.source_editing.number_types import is_float, too_narrow
from thetatune.source_editing.scales import holds_floats
from thetatune.source_editing.slots import Slots
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.values import NewValue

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


def plan_edits(files: Sequence[SourceFile], values: Sequence[NewValue]) -> EditPlan:
    """Plan to replace each old value with its new one. The files' names must differ."""
    numbers = [value.as_numbers() for value in values]
    slots, plan = Slots(files, [number for number in numbers if number]), EditPlan()
    by_place: defaultdict[tuple[str, int], list[Choice]] = defaultdict(list)
    for value, number in zip(values, numbers, strict=True):
        try:
            if number is None:
                raise Refused(
                    f"is to be {quoted(str(value.new))}, and only numbers and booleans are written. Edit it by hand."
                )
            found = choose(number, slots)
            by_place[found.slot.file.name, found.slot.offset].append(found)
        except Refused as reason:
            plan.refusals.append(Refusal(value.name, str(reason)))

    usual_scales = {f.scales[0] for f, *_ in by_place.values() if len(f.scales) == 1 and _may_be_scaled(f)}
    replacements: defaultdict[str, list[tuple[int, int, str]]] = defaultdict(list)
    for found, *rivals in by_place.values():
        name, slot, literal = found.value.name, found.slot, found.literal
        try:
            if rivals:
                raise Refused(f"has the same number as another parameter, at {slot.place}. Edit it by hand.")
            text = _new_text(found, usual_scales)
        except Refused as reason:
            plan.refusals += [Refusal(each.value.name, str(reason)) for each in (found, *rivals)]
            continue
        if text == literal.text:
            plan.unchanged.append(name)
            continue
        replacements[slot.file.name].append((literal.start, literal.end, text))
        plan.changes.append(Change(name, slot.file.name, slot.file.line_of(literal.start), literal.text, text))
        if slot.is_assumed:
            plan.notes.append(
                f"Warning: {quoted(name)} equals its minimum at {slot.place}, and nothing shows their order. The first "
                "number is taken for the value. Check that, or add the file that defines the row's macro."
            )
        if found.also:
            plan.notes.append(
                f"{quoted(name)} also has its start beside it at {places(found.also)}, which is left alone."
            )
    plan.edited = [(file, file.edited(replacements[file.name])) for file in files if file.name in replacements]
    return plan


def _may_be_scaled(found: Choice) -> bool:
    return found.value.is_whole and holds_floats(found.slot)


def _new_text(found: Choice, usual_scales: set[int]) -> str:
    slot, literal, scales = found.slot, found.literal, found.scales
    if found.value.new == found.value.old:
        return literal.text
    if len(scales) > 1:  # it starts at 0, so only the other parameters can show its scale
        scales = sorted(usual_scales) if _may_be_scaled(found) else [1]
    if len(scales) != 1:
        raise Refused(f"is {literal.text} at {slot.place}, which doesn't show how it is scaled. Edit it by hand.")
    value = Decimal(f"{found.value.new / scales[0]:.15g}")
    is_int = bool(slot.types) and not is_float(slot.types) and not literal.is_float
    narrow = too_narrow((*slot.types, literal.suffix), slot.file, literal.value, value)
    if narrow or not literal.can_hold(value) or (is_int and value % 1):
        kind = f"type {narrow}" if narrow else "type"
        raise Refused(f"is tuned to {value}, which its {kind} at {slot.place} can't hold. Change the type.")
    is_bare_float = slot.types[:1] == ("float",) and not literal.is_float and value % 1 != 0
    return literal.rewritten(value) + "f" * (is_bare_float and slot.file.suffix in _NEEDS_A_FLOAT_SUFFIX)
