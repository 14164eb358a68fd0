"""What the definition of a macro or a function says about its rows, if it is among the files."""

from collections.abc import Iterator
from typing import NamedTuple

from thetatune.source_editing.code import Code
from thetatune.source_editing.declarations import Declarations
from thetatune.source_editing.locals import follows_a_type
from thetatune.source_editing.rows import VALUE_LABEL, Row
from thetatune.source_editing.tokens import DEFINE, DIRECTIVE, Kind, Token


class _Signature(NamedTuple):
    names: list[str]  # of its arguments
    values: tuple[int, ...]  # the places of those that may be the value
    required: int
    is_variadic: bool
    types: list[str]  # that a macro's body gives its variable, as `int8_t name = value` does


class Signatures:
    def __init__(self, declarations: Declarations) -> None:
        self._declarations = declarations
        self._by_head: dict[str, list[_Signature]] = {}

    def value_column(self, row: Row) -> int | None:
        """The cell that every fitting definition calls `value`, `default` or the like, or gives to its variable."""
        if not row.head or not self._of(row.head):
            return None
        arguments = _arguments(row.declaration.code, row.opener)
        positions = {
            signature.values
            for signature in self._of(row.head)
            if signature.required <= len(arguments)
            and (signature.is_variadic or len(arguments) <= len(signature.names))
        }
        if len(positions) != 1 or len(named := positions.pop()) != 1 or named[0] >= len(arguments):
            return None
        starts = {token.start for token in arguments[named[0]]}
        columns = [place for place, cell in enumerate(row.cells) if cell and cell.start in starts]
        return columns[0] if len(columns) == 1 and row.number(columns[0]) else None

    def types(self, row: Row) -> list[str]:
        return [word for signature in self._of(row.head) for word in signature.types] if row.head else []

    def _of(self, head: str) -> list[_Signature]:
        if head not in self._by_head:
            found = (_signature(code, at) for code, at in self._declarations.places(head))
            self._by_head[head] = [signature for signature in found if signature]
        return self._by_head[head]


def _signature(code: Code, at: int) -> _Signature | None:
    """None for a row. A call that only passes names on says as much as a definition."""
    if code[at + 1].text != "(":
        return None
    names, required, is_variadic = [], 0, False
    for argument in _arguments(code, at + 1):
        texts = [token.text for token in argument]
        declared = argument[: min((texts.index(mark) for mark in ("=", ":") if mark in texts), default=None)]
        if any(token.kind in (Kind.NUMBER, Kind.STRING) for token in declared):
            return None
        is_variadic |= "..." in texts
        if declared and declared[-1].text not in ("self", "..."):
            names.append(declared[-1].text)
            required += "=" not in texts
    body = code.after(at + 1)
    assigned = list(_assigned_in_body(code, body, names)) if code[at - 1].text == DEFINE else []
    types = [word for name in assigned for word in code.statement_before(name, min(2, name - body))]
    values = [place for place, name in enumerate(names) if VALUE_LABEL.fullmatch(name.strip("_"))] or [
        names.index(code[name + 2].text) for name in assigned if follows_a_type(code, name)
    ]
    return _Signature(names, tuple(values), required, is_variadic, types)


def _assigned_in_body(code: Code, body: int, arguments: list[str]) -> Iterator[int]:
    """Where one argument is given another as its value."""
    for at in range(body, len(code.tokens)):
        name, mark, value, end = (code[at + step].text for step in range(4))
        if name == DIRECTIVE:
            return
        if name in arguments and mark == "=" and value in arguments and end in (";", DIRECTIVE):
            yield at


def _arguments(code: Code, opener: int) -> list[list[Token]]:
    if code[opener].text != "(":
        return []
    arguments: list[list[Token]] = [[]]
    for at in range(opener + 1, code.after(opener) - 1):
        if code[at].text == "," and code.scopes[at].opener == opener:
            arguments.append([])
        else:
            arguments[-1].append(code[at])
    return arguments
