"""Finds the number in a declaration that is a parameter's value."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from thetatune.source_editing.declarations import Declaration, Declarations, Form, is_only_a_use
from thetatune.source_editing.expressions import Expression, Group, Item
from thetatune.source_editing.literals import Literal
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import Kind, Token

_VALUE_LABEL = re.compile(r"(?i)(?:default|def|start|init|initial|current)?_?(?:value|val)?|v")
_TYPE_NAME = re.compile(r"(?i).*(?:int|float|double|spin|type)\w*|[iuf]\d+")
_INDEXED = re.compile(r"(?:(.+)(?:::|\.))?([^:.\[\]]+)((?:\[[0-9]{1,9}\])*)")
_NUMBERED = re.compile(r"(.+?)((?:_[0-9]{1,9})+)((?:\[[0-9]{1,9}\])*)")
# The two halves of a score such as S(10, 20). Stockfish's TUNE put an m or an e before the name.
_HALVES = (re.compile(r"(?:m(?=[A-Z]))(.+)|(.+?)_?(?i:mg)"), re.compile(r"(?:e(?=[A-Z]))(.+)|(.+?)_?(?i:eg)"))


@dataclass(frozen=True)
class Slot:
    """A place where a parameter's value may stand."""

    declaration: Declaration
    literal: Literal | None  # None if the value there is no plain number
    following: tuple[Literal, ...] = ()  # the numbers after it, such as its bounds
    variable: str | None = None  # one that the row names before its numbers

    @property
    def form(self) -> Form:
        """`RAZOR = [self.razor, 100, 400]` declares nothing, and is a row about another variable."""
        form = self.declaration.form
        return Form.ROW if self.variable and self.literal and form is Form.DECLARATION else form

    @property
    def file(self) -> SourceFile:
        return self.declaration.code.file

    @property
    def offset(self) -> int:
        return self.literal.start if self.literal else self.declaration.code[self.declaration.at].start

    @property
    def place(self) -> str:
        return f"{self.file.name}, line {self.file.line_of(self.offset)}"


def slot_groups(name: str, declarations: Declarations) -> Iterator[list[Slot]]:
    """The slots for each way of reading a parameter's name, from the most literal to the least."""
    yield from _by_spelling(name, (), None, declarations)
    if not (parts := _INDEXED.fullmatch(name)):
        return
    qualifier, base, index = parts[1], parts[2], _numbers(parts[3])
    if base != name:
        yield from _by_spelling(base, index, qualifier, declarations)
    if numbered := _NUMBERED.fullmatch(base + parts[3]):
        yield from _by_spelling(numbered[1], _numbers(numbered[2] + numbered[3]), qualifier, declarations)
    for half, pattern in enumerate(_HALVES):
        if found := pattern.fullmatch(base):
            yield from _by_spelling(found[1] or found[2], (*index, half), qualifier, declarations)
    for row in _slots(declarations.of(name), ()):  # add("Razor Margin", &margin, 100, 400)
        if row.variable and row.declaration.code[row.declaration.at].kind is Kind.STRING:
            yield _slots([found for found in declarations.of(row.variable) if found.name == row.variable], ())


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]+", text)))


def _by_spelling(
    name: str, index: tuple[int, ...], qualifier: str | None, declarations: Declarations
) -> Iterator[list[Slot]]:
    found = declarations.of(name)
    if qualifier:
        innermost = re.split(r"::|\.", qualifier)[-1]
        found = [declaration for declaration in found if innermost in declaration.qualifiers] or found
    yield _slots([declaration for declaration in found if declaration.name == name], index)
    yield _slots(found, index)


def _slots(declarations: Sequence[Declaration], index: tuple[int, ...]) -> list[Slot]:
    """One for each number. `Knob razor("razor", 240)` has its name twice, and the first is the declaration."""
    found: dict[tuple[str, int], Slot] = {}
    for declaration in declarations:
        if slot := _slot(declaration, index):
            found.setdefault((slot.file.name, slot.offset), slot)
    return list(found.values())


def _slot(declaration: Declaration, index: tuple[int, ...]) -> Slot | None:
    if declaration.subscripts and not declaration.is_typed:  # one element, as in `m[1] = 9;`
        return _first_number(declaration, declaration.items) if declaration.subscripts == index else None
    if not index:
        return None if declaration.subscripts else _first_number(declaration, declaration.items)
    array = next((item.value for item in declaration.items if isinstance(item.value, Group)), None)
    if array is None:
        return None
    element = _element(array, index, declaration.subscripts)
    return replace(_first_number(declaration, [Item("", element)]), variable=None)


def _first_number(declaration: Declaration, items: Sequence[Item], variable: str | None = None) -> Slot:
    if any(item.label for item in items):
        labelled = [item for item in items if item.label and _VALUE_LABEL.fullmatch(item.label)]
        items = labelled if len(labelled) == 1 else [item for item in items if not item.label] * (not labelled)
    for place, (_, value) in enumerate(items):
        if isinstance(value, Literal):
            following = tuple(item.value for item in items[place + 1 :] if isinstance(item.value, Literal))
            return Slot(declaration, value, following, variable)
        if isinstance(value, Group) and not is_only_a_use(value):
            rest = items[place + 1 :] if len(value.items) == 1 else []  # V(240) only wraps a number
            return _first_number(declaration, [*value.items, *rest], variable)
        if not isinstance(value, Token):
            break
        if value.kind is Kind.NAME and not _TYPE_NAME.fullmatch(value.text) and value.text not in ("true", "false"):
            variable = variable or value.text
    return Slot(declaration, None, variable=variable)


def _element(array: Expression, index: tuple[int, ...], sizes: tuple[int | None, ...]) -> Expression:
    if not index or not isinstance(array, Group):
        return None if index else array
    items = array.items
    if len(items) == 1 and isinstance(inner := items[0].value, Group) and _depth(array) > len(index):
        return _element(inner, index, sizes)  # std::array's double braces
    if any(item.label for item in items):
        chosen = next((item.value for item in items if item.label == str(index[0])), None)
        return _element(chosen, index[1:], sizes[1:])
    if len(sizes) > 1 and len(index) > 1 and sizes[1] and not any(_is_a_list(item.value) for item in items):
        rest = (sizes[0], *sizes[2:])  # C lets the inner braces be left out
        return _element(array, (index[0] * sizes[1] + index[1], *index[2:]), rest)
    return _element(items[index[0]].value, index[1:], sizes[1:]) if index[0] < len(items) else None


def _is_a_list(value: Expression) -> bool:
    return isinstance(value, Group) and not value.head


def _depth(value: Expression) -> int:
    return 1 + _depth(value.items[0].value) if isinstance(value, Group) and value.items else 0
