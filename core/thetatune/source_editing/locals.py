"""Tells a function's own variables from those outside it that the function assigns."""

from collections.abc import Sequence

from thetatune.source_editing.code import INDENTED, Code
from thetatune.source_editing.tokens import Kind

NOT_TYPES = ("return", "else", "case", "new", "throw", "do", "in", "if", "while", "match", "and", "or", "not")


def follows_a_type(code: Code, at: int) -> bool:
    before = code[at - 1]
    if before.text == "," and code[code.scopes[at].opener].text != "(":  # as `b` does in `int a = 1, b = 2;`
        first_two = code.statement_before(at)[-2:]
        is_a_list = len(first_two) == 2 and all(word.isidentifier() and word not in NOT_TYPES for word in first_two)
        return is_a_list and code[at + 1].text != ":"
    return (before.kind is Kind.NAME and before.text not in NOT_TYPES) or before.text in (">", "]", "&")


def _is_declared_without_a_type(code: Code, at: int) -> bool:
    """As by Go's `a, b := f()`, or by `auto [a, b] = f();`."""
    opener = code.scopes[at].opener
    word = code[opener - 1 - (code[opener - 1].text in ("&", "&&"))].text
    while code[at + 1].text == "," and code[at + 2].kind is Kind.NAME:
        at += 2
    return code[at + 1].text == ":=" or (word in ("auto", "var", "val", "let") and code[opener].text != "{")


class Variable:
    """What all the places of one identifier show about it."""

    def __init__(self, places: Sequence[tuple[Code, int]]) -> None:
        self._owners: set[tuple[Code, int | None]] = set()  # the functions that have one of their own
        self._is_declared_outside = self._accumulates = False
        for code, at in places:
            scope, after = code.scopes[at], code[at + 1]
            self._accumulates |= after.text in ("+=", "-=", "*=", "/=", "|=")
            is_typed = follows_a_type(code, at) and not (code[at - 1].text == "&" and code[at - 2].text in "(,=")
            if scope.is_local:
                if is_typed or _is_declared_without_a_type(code, at):
                    self._owners.add((code, scope.function))
            elif code[scope.opener].text == "(":
                self._owners.add((code, code.function_of_argument(at)))
            elif after.text != "(":
                self._is_declared_outside |= is_typed or after.text in (":", "*") or after.kind is Kind.NAME

    def is_local_at(self, code: Code, at: int) -> bool:
        return code.scopes[at].is_local and (code, code.scopes[at].function) in self._owners

    def is_a_setting_at(self, code: Code, at: int) -> bool:
        """Whether this, in a function, is surely a variable or a field from outside it, and holds no running sum."""
        is_a_field = code[at - 1].text == "."
        if self._accumulates or (code.file.suffix in INDENTED and not is_a_field):
            return False
        return self._is_declared_outside or (is_a_field and code[at - 2].text in ("self", "this"))
