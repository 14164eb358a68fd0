"""The order in which a source's words put a row's value and minimum. Its numbers can't show it if they are equal."""

import re
from collections.abc import Iterator
from enum import Enum, auto

from thetatune.source_editing.code import Code
from thetatune.source_editing.declarations import Declarations
from thetatune.source_editing.rows import VALUE_LABEL, Row
from thetatune.source_editing.tokens import Kind

_MINIMUM = re.compile(r"(?i)(?:min(?:imum)?|lo|low(?:er)?)_?(?:v|val|value|bound)?")
_MAXIMUM = re.compile(r"(?i)(?:max(?:imum)?|hi|high|upper)_?(?:v|val|value|bound)?")
_STEP = re.compile(r"(?i).*(?:step|delta|inc).*|c_?(?:end)?")
_WORD = re.compile(r"[A-Za-z]\w*|[<>≤]")  # with these marks, "min <= value <= max" lists no columns
_LONGEST_DEFINITION = 200  # tokens
_LINES_ABOVE, _REACH = 4, 1000  # the second is in characters


class Order(Enum):
    VALUE_FIRST = auto()
    MINIMUM_FIRST = auto()  # then the value, then the maximum
    UNCLEAR = auto()  # it may well not be the usual one


def defined_orders(row: Row, declarations: Declarations) -> set[Order]:
    """By the arguments of the row's macro or function, or the fields of its struct."""
    code = row.declaration.code
    heads = [row.head] if row.head else code.statement_before(code.scopes[row.opener].opener)
    places = (place for head in heads if head.isidentifier() for place in declarations.places(head))
    return {order for place in places if (order := _order_of_arguments(list(_declared_names(*place))))}


def commented_orders(row: Row) -> set[Order]:
    """By the row's own line and those just above it."""
    text, start = row.declaration.code.file.text, row.numbers[0].start
    *above, own = (text[max(0, start - _REACH) : start] + "_").splitlines()
    lines = [*above[-_LINES_ABOVE:], own + text[start : start + _REACH].splitlines()[0]]
    return {order for line in lines if (order := _order_of_words(_WORD.findall(line)))}


def _declared_names(code: Code, head: int) -> Iterator[str]:
    """Those in the bracket that follows, without their types."""
    for at in range(head + 2, min(code.after(head + 1), head + _LONGEST_DEFINITION)):
        if code[at].kind is Kind.NAME and code[at - 1].text != ":" and code[at + 1].text in (*",;:=){",):
            yield code[at].text.strip("_")


def _order_of_arguments(names: list[str]) -> Order | None:
    """The value may have any name, so it is found by whether the bounds leave room for it."""
    before, middle, high, _ = _around_the_minimum(names)
    if not middle:
        return None
    if VALUE_LABEL.fullmatch(before) or _MAXIMUM.fullmatch(middle) or _STEP.fullmatch(middle):
        return Order.VALUE_FIRST
    return Order.MINIMUM_FIRST if _MAXIMUM.fullmatch(high) else Order.UNCLEAR


def _order_of_words(words: list[str]) -> Order | None:
    """In "start, min value, max value", only the first word names the value."""
    before, middle, high, after = _around_the_minimum(words)
    if VALUE_LABEL.fullmatch(middle) and _MAXIMUM.fullmatch(high) and not VALUE_LABEL.fullmatch(after):
        return Order.MINIMUM_FIRST
    return Order.VALUE_FIRST if VALUE_LABEL.fullmatch(before) and any(map(_MAXIMUM.fullmatch, (middle, high))) else None


def _around_the_minimum(names: list[str]) -> list[str]:
    """The name before it and the three after it. All are empty if none names a minimum."""
    if (low := next((place for place, name in enumerate(names) if _MINIMUM.fullmatch(name)), None)) is None:
        return [""] * 4
    before, _, *after = ["", *names, "", "", ""][low : low + 5]
    return [before, *after]
