"""Reads the few kinds of expression that hold a parameter's value: numbers, names, and brackets of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

from thetatune.source_editing.code import Code
from thetatune.source_editing.literals import Boolean, Literal
from thetatune.source_editing.tokens import CLOSERS, DIRECTIVE, Kind, Token

RANGE = ".."  # the head of a group such as 100..=400

_RANGES = ("..", "..=", "...")
_OPERATORS = frozenset([*"+-*/%<>&|^?.", "<=", ">=", "==", "!=", "<<", "&&", "||", *_RANGES])
_ENDS = frozenset([",", ";", *CLOSERS.values()])
_DEEPEST = 12  # brackets
_LONGEST_TYPE = 40  # tokens


@dataclass(frozen=True, eq=False)
class Group:
    """A call, a macro or an initialiser."""

    code: Code
    opener: int
    head: str  # the name before the bracket, if any
    items: list["Item"]

    @cached_property
    def elements(self) -> list["Item"]:
        """The items, with each long list of numbers split."""
        elements = []
        for item in self.items:
            is_folded = isinstance(item.value, Token) and item.value.kind is Kind.NUMBERS
            elements += read_items(Code(self.code.file, cast(Token, item.value)), 0) if is_folded else [item]
        return elements

    @cached_property
    def by_label(self) -> dict[str, "Expression"]:
        return {label: value for label, value in self.items if label}

    @cached_property
    def has_lists(self) -> bool:
        return any(isinstance(value, Group) and not value.head for _, value in self.elements)


@dataclass(frozen=True)
class Reference:
    """A variable's address, or an element of an array."""

    name: str
    index: tuple[str, ...]  # each is a number, or the name of a constant
    is_address: bool


# A Token is a string, the last part of a name, or a long list of numbers. None is anything else, such as a sum.
Expression: TypeAlias = Literal | Token | Group | Reference | None


class Item(NamedTuple):
    label: str  # as in `value: 240` or `.value = 240`; mostly empty
    value: Expression


def read_items(code: Code, at: int, most: int | None = None, depth: int = 0) -> list[Item]:
    """The expressions from here on that commas separate."""
    items: list[Item] = []
    while code[at].text not in _ENDS and len(items) != most:
        label, at = _label(code, at)
        value, at = _expression(code, at, depth)
        if code[at].text not in _ENDS and not code[at].begins_line and code[at].text != DIRECTIVE:
            value = None
            while code[at].text not in _ENDS and not code[at].begins_line:
                at = code.after(at)
        items.append(Item(label, value))
        # After a line of the preprocessor, it is unknown which place an item has.
        if code[at].text != "," or code[at + 1].text == DIRECTIVE:
            break
        at += 1
    return items


def read_expression(code: Code, at: int) -> Expression:
    return _expression(code, at, 0)[0]


def _label(code: Code, at: int) -> tuple[str, int]:
    name = at + (code[at].text == ".")
    if code[name].kind in (Kind.NAME, Kind.STRING) and code[name + 1].text in (":", "="):
        return code[name].word, name + 2
    if code[at].text == "[" and code[code.after(at)].text == "=":  # C's [PAWN] = 100
        return code[at + 1].text, code.after(at) + 1
    return "", at


def _expression(code: Code, at: int, depth: int) -> tuple[Expression, int]:
    is_address = code[at].text == "&"
    value, at = _operand(code, _after_prefixes(code, at), depth)
    if is_address and isinstance(value, Token) and value.kind is Kind.NAME:
        value = Reference(value.text, (), is_address)
    elif isinstance(value, Reference):
        value = replace(value, is_address=is_address)
    elif isinstance(value, Literal) and code[at].text in _RANGES:
        high, end = _operand(code, at + 1, depth)
        value, at = Group(code, at, RANGE, [Item("", value), Item("", high)]), end
    while isinstance(value, Group) and code[at].text == "." and code[at + 2].text == "(":  # Knob::new(240).step(15)
        at = code.after(at + 2)
    if code[at].text == "as":
        at += 2
    return (None if code[at].text in _OPERATORS else value), at


def _after_prefixes(code: Code, at: int) -> int:
    """Skip what doesn't change a value: `new`, `&mut`, Zig's dot before a brace, `unsigned`, and a cast."""
    if code[at].text in ("new", "&") or (code[at].text, code[at + 1].text) == (".", "{"):
        at += 1
    while code[at].text in ("mut", "unsigned", "signed", "short", "long") and code[at + 1].kind is Kind.NAME:
        at += 1
    is_cast = (code[at].text, code[at + 1].kind, code[at + 2].text) == ("(", Kind.NAME, ")")
    return at + 3 if is_cast and code[at + 3 + (code[at + 3].text == "-")].kind is Kind.NUMBER else at


def _operand(code: Code, at: int, depth: int) -> tuple[Expression, int]:
    first = code[at]
    number = at + (first.text in ("-", "+"))
    if code[number].kind is Kind.NUMBER:
        sign = code.file.text[first.start : code[number].start]
        return Literal.read(first.start, sign, code[number].text), number + 1
    if first.kind in (Kind.STRING, Kind.NUMBERS):
        return first, at + 1
    if boolean := Boolean.read(first.start, "", first.text):
        return boolean, at + 1
    name = None
    if first.kind is Kind.NAME:
        name, at = _path(code, at)
    at = _after_array_type(code, at)
    if code[at].text == "[" and name and code[at - 1].text != "!":
        return _element(code, name, at)
    if code[at].text not in CLOSERS or (name and code[at].begins_line and code[at].text != "{"):
        return name, at
    end = code.after(at)
    if depth == _DEEPEST:
        return None, end
    items = read_items(code, at + 1, depth=depth + 1)
    is_repeated = code[at].text == "[" and code[end - 3].text == ";"  # Rust's [0; 4]
    return (None if is_repeated else Group(code, at, name.text if name else "", items)), end


def _element(code: Code, array: Token, at: int) -> tuple[Reference | None, int]:
    index = []
    while code[at].text == "[":
        subscript, end = _path(code, at + 1)
        if subscript.kind not in (Kind.NAME, Kind.NUMBER) or code[end].text != "]":
            return None, at
        index.append(subscript.text)
        at = end + 1
    return Reference(array.text, tuple(index), is_address=False), at


def _path(code: Code, at: int) -> tuple[Token, int]:
    """The last name of one such as std::array<int, 2>, self.razor or vec!, and the index after it."""
    name, at = code[at], at + 1
    while True:
        if code[at].text in ("::", ".", "->") and code[at + 1].kind is Kind.NAME:
            name, at = code[at + 1], at + 2
        elif (end := _after_generics(code, at + (code[at].text == "::"))) is not None:
            at = end
        else:
            return name, at + (code[at].text == "!")


def _after_generics(code: Code, at: int) -> int | None:
    depth = 0
    for end in range(at, at + _LONGEST_TYPE):
        token = code[end]
        depth += (token.text == "<") - (token.text == ">")
        if depth <= 0:
            return end + 1 if end > at else None
        if token.kind is Kind.MARK and token.text not in ("<", ">", ",", "::"):
            break
    return None


def _after_array_type(code: Code, at: int) -> int:
    """Skip to the brace of C#'s `new int[] {`, Go's `[2]int{` or Zig's `[_]i32{`."""
    end = at
    while code[end].text == "[":
        end = code.after(end)
    end += end > at and code[end].kind is Kind.NAME and not code[end].begins_line
    return end if code[end].text == "{" else at
