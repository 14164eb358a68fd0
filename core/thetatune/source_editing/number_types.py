"""The types that a declaration names, and the numbers that they hold."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from thetatune.source_editing.code import Code
from thetatune.source_editing.declarations import Declaration
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import DIRECTIVE, Kind

_FLOATS = ("float", "double", "decimal", "f32", "f64", "float32", "float64")
_SIZED = re.compile(r"(?i:(?:atomic_?)?(u|uint|i|int|s)(?:_least|_fast)?(8|16|32|64|128)(?:_t)?)|([iu])([1-9][0-9]?)")
# Each type's bits, and whether it has a sign.
_NAMED = {
    **dict.fromkeys(("bool", "boolean"), (1, False)),
    **dict.fromkeys(("char", "sbyte"), (8, True)),
    **dict.fromkeys(("byte", "uchar"), (8, False)),
    "short": (16, True),
    "ushort": (16, False),
    **dict.fromkeys(("int", "long", "isize"), (64, True)),
    **dict.fromkeys(("unsigned", "uint", "ulong", "usize", "size_t"), (64, False)),
}
_ALIAS = re.compile(
    r"(?:using|type)[ \t]++(\w++)[ \t]*+=([\w: \t]{1,40}+);|typedef[ \t]([\w: \t]{1,40})[ \t](\w++)[ \t]*+;"
)
_FARTHEST = 32  # tokens from the name


def is_a_type(word: str) -> bool:
    return word in _FLOATS or word in _NAMED or _SIZED.fullmatch(word) is not None


class Aliases:
    """Names that `typedef`, `using` or `type` give to plain types."""

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self._words: dict[str, list[str]] = {}
        for file in files:
            for found in _ALIAS.finditer(file.text):
                name, words = found[1] or found[4], re.findall(r"\w+", found[2] or found[3])
                self._words[name] = words if self._words.get(name, words) == words else []

    def plain_types(self, words: Sequence[str]) -> tuple[str, ...]:
        meant = ([word] if is_a_type(word) else self._words.get(word, []) for word in words)
        return tuple(word for each in meant for word in each if is_a_type(word))


def words_around(declaration: Declaration) -> list[str]:
    """The names in the declaration, but for its own. Its type may stand before the name, or anywhere in its row."""
    code, at = declaration.code, declaration.at
    before = _before(code, at, declaration.is_an_item) if declaration.is_typed or declaration.is_an_item else ()
    return [code[place].text for place in (*before, *_after(code, at)) if code[place].kind is Kind.NAME]


def _before(code: Code, at: int, is_an_item: bool) -> Iterator[int]:
    passes_commas = is_an_item or code[at - 1].text in (",", ">")
    for place in range(at - 1, at - _FARTHEST, -1):
        text = code[place].text
        ends_an_attribute = text == "]" and code[place - 1].text != "["
        if text in (";", "{", "}", ")", DIRECTIVE) or ends_an_attribute or (text == "," and not passes_commas):
            return
        if code[place + 1].begins_line and text not in ",(":
            return
        yield place


def _after(code: Code, at: int) -> Iterator[int]:
    opener = code.scopes[at].opener
    for place in range(at + 1, min(at + _FARTHEST, code.after(opener) if opener >= 0 else len(code.tokens))):
        if code.scopes[place].opener == opener:
            token, follows_a_comma = code[place], code[place - 1].text == ","
            begins_another = follows_a_comma and (code[place + 1].text in (":", "=") or code[place + 2].text == ":")
            if token.text in (";", DIRECTIVE) or (token.begins_line and not follows_a_comma):
                return
            if begins_another and token.text not in ("type", "ty"):
                return
        yield place


def is_float(types: Sequence[str]) -> bool:
    return bool(types) and types[0] in _FLOATS


def too_narrow(types: Sequence[str], file: SourceFile, old: Decimal, new: Decimal) -> str | None:
    """A type that holds the old number and not the new one."""
    for word in () if is_float(types) else types:
        if sized := _SIZED.fullmatch(word):
            bits, has_sign = int(sized[2] or sized[4]), (sized[1] or sized[3])[0] not in "uU"
        elif word in _NAMED:
            bits, has_sign = _NAMED[word]
            has_sign = (has_sign and "unsigned" not in types) or (word, file.suffix) == ("byte", ".java")
        else:
            continue
        lowest = -(2 ** (bits - 1)) * has_sign
        if lowest <= old < lowest + 2**bits and not lowest <= new < lowest + 2**bits:
            return word
    return None
