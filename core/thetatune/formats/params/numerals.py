"""Numbers as people write them: with a decimal point or a decimal comma, and perhaps with grouped thousands."""

import re
from collections.abc import Iterable
from functools import lru_cache

_WITH_POINT = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_WITH_COMMA = re.compile(r"[+-]?[0-9]*+,[0-9]++(?:[eE][+-]?[0-9]++)?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ ',.])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_FROM_SOURCE = re.compile(r"[+-]?(?:[0-9]{1,3}(?:_[0-9]{3})++|[0-9]++\.[0-9]*+f)")  # 16_384 and 1.5f
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


class NumeralError(ValueError):
    """Text that can't be read as a number. The message is worded to follow a phrase like `has start "24O", `."""


@lru_cache(maxsize=1024)
def is_numeral(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_WITH_POINT, _WITH_COMMA, _GROUPED, _FROM_SOURCE))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove. "0,002" proves a comma, but "1,200" proves nothing."""
    marks = set()
    for text in set(texts):
        if not _AMBIGUOUS.fullmatch(text):
            if _WITH_COMMA.fullmatch(text):
                marks.add(",")
            elif "." in text and _WITH_POINT.fullmatch(text):
                marks.add(".")
    return marks


@lru_cache(maxsize=1024)
def read_numeral(text: str, decimal_mark: str | None = ".") -> float:
    """Read a number. The ambiguous "1,200" and "1.200" are refused unless their mark is `decimal_mark`."""
    if (either := _AMBIGUOUS.fullmatch(text)) and either[1] != decimal_mark:
        whole = text.replace(either[1], "")
        raise NumeralError(f"which may be thousands or a fraction. Write {whole}, or {text}0 for the fraction.")
    if _WITH_POINT.fullmatch(text):
        return float(text)
    if _WITH_COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if _FROM_SOURCE.fullmatch(text):
        return float(text.removesuffix("f"))
    raise NumeralError("which is not a number. Write it in digits, such as 240 or 0.77.")
