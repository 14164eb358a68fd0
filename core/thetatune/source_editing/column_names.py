"""Whether the words in a source put a row's minimum before its value. Its numbers can't show that if they are equal."""

import re
from collections.abc import Iterator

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


def defined_with_minimum_first(row: Row, declarations: Declarations) -> bool:
    """By the arguments of the row's macro or function, or the fields of its struct."""
    code = row.declaration.code
    heads = [row.head] if row.head else code.statement_before(code.scopes[row.opener].opener)
    places = (place for head in heads if head.isidentifier() for place in declarations.places(head))
    return {_minimum_is_first(list(_declared_names(*place))) for place in places} - {None} == {True}


def commented_with_minimum_first(row: Row) -> bool:
    """By the row's own line or one just above it."""
    text, start = row.declaration.code.file.text, row.numbers[0].start
    *above, own = (text[max(0, start - _REACH) : start] + "_").splitlines()
    lines = [*above[-_LINES_ABOVE:], own + text[start : start + _REACH].splitlines()[0]]
    return any(_minimum_is_first(_WORD.findall(line), value_is_named=True) for line in lines)


def _declared_names(code: Code, head: int) -> Iterator[str]:
    """Those in the bracket that follows, without their types."""
    for at in range(head + 2, min(code.after(head + 1), head + _LONGEST_DEFINITION)):
        if code[at].kind is Kind.NAME and code[at - 1].text != ":" and code[at + 1].text in (*",;:=){",):
            yield code[at].text.strip("_")


def _minimum_is_first(names: list[str], value_is_named: bool = False) -> bool | None:
    """Whether the order is minimum, value, maximum. None if no minimum is named."""
    if (low := next((place for place, name in enumerate(names) if _MINIMUM.fullmatch(name)), None)) is None:
        return None
    before, _, middle, high, after = ["", *names, "", "", ""][low : low + 5]
    is_a_value = VALUE_LABEL.fullmatch(middle) if value_is_named else not _STEP.fullmatch(middle)
    value_is_elsewhere = VALUE_LABEL.fullmatch(before) or (value_is_named and VALUE_LABEL.fullmatch(after))
    return bool(is_a_value and _MAXIMUM.fullmatch(high) and not _MAXIMUM.fullmatch(middle) and not value_is_elsewhere)
