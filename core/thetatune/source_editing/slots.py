"""Finds the numbers that a parameter's name may refer to."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from thetatune.source_editing.declarations import Declaration, Declarations, Form
from thetatune.source_editing.expressions import Expression, Group, Item, Reference
from thetatune.source_editing.layouts import Holds, Layouts
from thetatune.source_editing.literals import Literal
from thetatune.source_editing.number_types import Aliases, words_around
from thetatune.source_editing.rows import read_row
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import Kind
from thetatune.source_editing.values import NewNumber

_INDEXED = re.compile(r"(?:(.+)(?:::|\.))?([^:.\[\]]+)((?:\[\w{1,40}\])*)")
_NUMBERED = re.compile(r"(.+)_([0-9]{1,9})")
# The two halves of a score such as S(10, 20). Stockfish's TUNE put an m or an e before the name.
_HALVES = (re.compile(r"(?:m(?=[A-Z]))(.+)|(.+?)_?(?i:mg)"), re.compile(r"(?:e(?=[A-Z]))(.+)|(.+?)_?(?i:eg)"))

_Index = tuple[str, ...]  # each is a number, or the name of a constant


@dataclass(frozen=True, eq=False)
class Slot:
    """A place where a parameter's value may stand."""

    declaration: Declaration
    holds: Holds
    literal: Literal | None  # None if the value there is no plain number
    others: tuple[Literal, ...]  # the row's other numbers, such as its bounds
    target: Reference | None  # a variable that the row names
    types: tuple[str, ...]  # the plain ones that the declaration names, nearest first
    is_assumed: bool  # nothing shows that `literal` is the value, and not its minimum

    @property
    def form(self) -> Form:
        return self.declaration.form

    @property
    def file(self) -> SourceFile:
        return self.declaration.code.file

    @property
    def offset(self) -> int:
        first = self.literal or next(iter(self.others), None)
        return (first or self.declaration.code[self.declaration.at]).start

    @property
    def place(self) -> str:
        return f"{self.file.name}, line {self.file.line_of(self.offset)}"


class Slots:
    def __init__(self, files: Sequence[SourceFile], values: Sequence[NewNumber]) -> None:
        self._declarations = Declarations(files)
        self._layouts = Layouts(self._declarations, values)
        self._aliases = Aliases(files)

    def groups(self, name: str) -> Iterator[list[Slot]]:
        """The slots for each way of reading a parameter's name, from the most literal to the least."""
        yield from self._by_spelling(name, (), None)
        if parts := _INDEXED.fullmatch(name):
            qualifier, base, index = parts[1], parts[2], tuple(re.findall(r"\w+", parts[3]))
            if base != name:
                yield from self._by_spelling(base, index, qualifier)
            array, numbers = base, index
            while numbered := _NUMBERED.fullmatch(array):
                array, numbers = numbered[1], (numbered[2], *numbers)
                yield from self._by_spelling(array, numbers, qualifier)
            for half, pattern in enumerate(_HALVES):
                if found := pattern.fullmatch(base):
                    yield from self._by_spelling(found[1] or found[2], (*index, str(half)), qualifier)
        for row in self._slots(self._declarations.of(name), ()):  # add("Razor Margin", margin, 100, 400)
            if row.target and row.declaration.code[row.declaration.at].kind is Kind.STRING:
                yield self._pointed_at(row.target)

    def _by_spelling(self, name: str, index: _Index, qualifier: str | None) -> Iterator[list[Slot]]:
        found = self._declarations.of(name)
        if qualifier:
            innermost = re.split(r"::|\.", qualifier)[-1]
            found = [declaration for declaration in found if innermost in declaration.qualifiers] or found
        exact = [declaration for declaration in found if declaration.name == name]
        # A list of values may spell a name otherwise than the code that reads it.
        has_a_list = any(declaration.is_listed for declaration in found)
        for declarations in (found,) if has_a_list or len(exact) == len(found) else (exact, found):
            slots = self._slots(declarations, index)
            targets = {slot.target: None for slot in slots if slot.target and slot.target.is_address}
            yield _distinct([*slots, *(slot for target in targets for slot in self._pointed_at(target))])

    def _pointed_at(self, target: Reference) -> list[Slot]:
        found = self._declarations.of(target.name)
        return self._slots([each for each in found if each.name == target.name and not each.is_an_item], target.index)

    def _slots(self, declarations: Sequence[Declaration], index: _Index) -> list[Slot]:
        slots = []
        for declaration in declarations:
            if items := self._items(declaration, index):
                row = read_row(declaration, items)
                holds, column, _, is_assumed = self._layouts.of(row, is_an_element=bool(index))
                literal = None if column is None else row.number(column)
                others = tuple(number for number in row.numbers if number is not literal)
                types = self._aliases.plain_types([*words_around(declaration), *self._layouts.signatures.types(row)])
                target = None if index else row.target
                slots.append(Slot(declaration, holds, literal, others, target, types, is_assumed))
        return _distinct(slots)

    def _items(self, declaration: Declaration, index: _Index) -> Sequence[Item]:
        if declaration.subscripts and not declaration.is_typed:  # one element, as in `m[1] = 9;`
            numbers = tuple(map(self._declarations.constant, index))
            return declaration.items if declaration.subscripts == numbers and None not in numbers else []
        if not index:
            return [] if declaration.subscripts else declaration.items
        array = next((item.value for item in declaration.items if isinstance(item.value, Group)), None)
        return [Item("", self._element(array, index, declaration.subscripts))] if array else []

    def _element(self, array: Expression, index: _Index, sizes: tuple[int | None, ...]) -> Expression:
        if not index or not isinstance(array, Group):
            return None if index else array
        items = array.elements
        if len(items) == 1 and isinstance(inner := items[0].value, Group) and _depth(array) > len(index):
            return self._element(inner, index, sizes)  # std::array's double braces
        if array.by_label:
            return self._element(array.by_label.get(index[0]), index[1:], sizes[1:])
        if (place := self._declarations.constant(index[0])) is None:
            return None
        if len(sizes) > 1 and len(index) > 1 and sizes[1] and not array.has_lists:  # C lets inner braces be left out
            if (column := self._declarations.constant(index[1])) is None:
                return None
            return self._element(array, (str(place * sizes[1] + column), *index[2:]), (sizes[0], *sizes[2:]))
        return self._element(items[place].value, index[1:], sizes[1:]) if 0 <= place < len(items) else None


def _distinct(slots: list[Slot]) -> list[Slot]:
    """One for each number. `Knob razor("razor", 240)` has its name twice, and is a row even inside a function."""
    found: dict[tuple[str, int], Slot] = {}
    for slot in sorted(slots, key=lambda slot: slot.form is Form.LOCAL):
        found.setdefault((slot.file.name, slot.offset), slot)
    return list(found.values())


def _depth(value: Expression) -> int:
    return 1 + _depth(value.elements[0].value) if isinstance(value, Group) and value.elements else 0
