"""A declaration's numbers as the cells of a row, and the table of like rows that it belongs to."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from thetatune.source_editing.code import STATEMENT_ENDS, Code
from thetatune.source_editing.declarations import LONGEST_ROW, Declaration, head_index, is_a_macro, is_only_a_use
from thetatune.source_editing.expressions import RANGE, Expression, Group, Item, Reference
from thetatune.source_editing.literals import Boolean, Literal
from thetatune.source_editing.locals import NOT_TYPES
from thetatune.source_editing.number_types import is_a_type
from thetatune.source_editing.tokens import Kind, Token

VALUE_LABEL = re.compile(r"(?i)(?=.)(?:default|def|start|init|initial|current)?_?(?:value|val)?|v")
FULL_ROW = 3  # cells: a value and two bounds

Cell: TypeAlias = Literal | Token | None  # a number, a name, or another expression


@dataclass(frozen=True, eq=False)
class Row:
    declaration: Declaration
    cells: list[Cell]
    target: Reference | None  # a variable that the row names before its numbers
    opener: int  # of the bracket that holds the numbers
    head: str  # the macro, function or type that takes them, if any

    @property
    def table(self) -> Hashable:
        """Equal for the rows of one macro, or of one block, that have their name in the same place."""
        code, at = self.declaration.code, self.declaration.at
        position = _position(code, at) if self.declaration.is_an_item else None
        opener = code.scopes[at].opener
        block = code.scopes[opener].opener if self.declaration.is_an_item and opener >= 0 else opener
        return (self.head or (code, block), code[at].kind, position, min(len(self.cells), FULL_ROW))

    @property
    def numbers(self) -> list[Literal]:
        return [cell for cell in self.cells if isinstance(cell, Literal)]

    def number(self, column: int) -> Literal | None:
        cell = self.cells[column] if column < len(self.cells) else None
        return cell if isinstance(cell, Literal) else None


def read_row(declaration: Declaration, items: Sequence[Item]) -> Row:
    code = declaration.code
    cells: list[Cell] = []
    target, holder = None, None
    for value, group in _flattened(items, None):
        if not cells and isinstance(value, Reference):
            target = target or value
        elif isinstance(value, Token) and value.kind is Kind.STRING:
            continue
        else:
            if isinstance(value, Literal) and not any(isinstance(cell, Literal) for cell in cells):
                holder = group
            cells.append(value if isinstance(value, Literal | Token) else None)
        if len(cells) == LONGEST_ROW:
            break
    if target is None and len(cells) > 1 and isinstance(cells[0], Token) and not is_a_type(cells[0].text):
        target = Reference(cells[0].text, (), is_address=False)
    opener = holder.opener if holder else code.scopes[declaration.at].opener
    head = holder.head or _type_before(code, declaration.at) if holder else ""
    return Row(declaration, _without_flags(cells), target, opener, head or _head(code, opener))


def _flattened(items: Sequence[Item], holder: Group | None) -> Iterator[tuple[Expression, Group | None]]:
    """Each expression, with the innermost bracket of several around it. A label such as `default` picks its item."""
    items = items[:LONGEST_ROW]
    labelled = [item for item in items if VALUE_LABEL.fullmatch(item.label)]
    if len(labelled) > 1:
        return
    for _, value in labelled or [item for item in items if not item.label]:
        if isinstance(value, Group) and not is_only_a_use(value):
            only_wraps = len(value.items) == 1 or value.head == RANGE  # as V(240) does
            yield from _flattened(value.items, holder if only_wraps else value)
        else:
            yield value, holder


def _without_flags(cells: list[Cell]) -> list[Cell]:
    """Beside numbers a boolean is a flag, unless it leads the row and they are too few to be a row themselves."""
    count = sum(isinstance(cell, Literal) and not isinstance(cell, Boolean) for cell in cells)
    first = next((place for place, cell in enumerate(cells) if isinstance(cell, Literal)), 0)
    kept = len(cells) if count == 0 else first + (count < FULL_ROW)
    return [cell for place, cell in enumerate(cells) if place < kept or not isinstance(cell, Boolean)]


def _head(code: Code, opener: int) -> str:
    """In `Knob razor(`, it is the type."""
    if (head := head_index(code, opener)) is None:
        return ""
    return code[head].text if is_a_macro(code, opener) else _type_before(code, head) or code[head].text


def _type_before(code: Code, at: int) -> str:
    before = code.statement_before(at, 12)
    word = before[before.index("<") + 1 :][:1] if before[:1] == [">"] and "<" in before else before[:1]
    is_a_name = word and word[0].isidentifier() and word[0] not in (*NOT_TYPES, "inline", "static", "const", "var")
    return word[0] if is_a_name and not code[at].begins_line else ""


def _position(code: Code, at: int) -> int:
    """How many items come before this one in its row."""
    opener, commas = code.scopes[at].opener, 0
    for place in range(at, max(opener + 1, at - LONGEST_ROW), -1):
        before = code[place - 1].text
        if before in STATEMENT_ENDS or (code[place].begins_line and (before != "," or code[opener].text != "(")):
            break
        commas += before == ","
    return commas
