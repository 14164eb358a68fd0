"""Reading and writing UCI. Output stays bytes, and nothing that an engine prints can raise an error here."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from thetatune.formats.encodings import WESTERN, guess_code_page, is_in
from thetatune.formats.numbers import format_number
from thetatune.variants.base import Score

# A name may contain any keyword. So it ends only at a `type` that is followed by one word and then the option's fields.
_OPTION = re.compile(
    rb"\s*option\s+name\s+(\S.{0,999}?)(?<!\s)\s+type\s+([A-Za-z]+)\s*(?:(?<=\s)((?:default|min|max|var)\b.*))?",
    re.DOTALL,
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class OptionType(StrEnum):
    SPIN = "spin"
    CHECK = "check"
    COMBO = "combo"
    BUTTON = "button"
    STRING = "string"


@dataclass(frozen=True, slots=True)
class Option:
    """An option that an engine declares."""

    name: str
    spelling: bytes  # the name as the engine printed it, which is also how it is sent
    type: OptionType
    default: str = ""
    min: float = -math.inf
    max: float = math.inf
    choices: tuple[str, ...] = ()
    declared_as_integer: bool = False  # a `spin` that is declared without a decimal point
    names_a_file: bool = False  # USI's type `filename`, which is otherwise a `string`
    encoding: str = "utf-8"  # in which its value is sent


def code_page_of(output: bytes, likeliest: str | None) -> str:
    """Return the encoding of those of an engine's lines that aren't UTF-8."""
    foreign = b"\n".join(line for line in output.splitlines() if not is_in(line))
    return likeliest if foreign and likeliest and is_in(foreign, likeliest) else guess_code_page(foreign)


def decode(output: bytes, code_page: str = WESTERN) -> str:
    """Decode an engine's output as one line that is safe to show."""
    return _text(output, "utf-8" if is_in(output) else code_page)


def _text(output: bytes, encoding: str) -> str:
    return _CONTROL.sub(" ", output.decode(encoding, errors="replace")).strip()


def parse_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and text.isascii() and "_" not in text else None


def encode_number(number: float) -> bytes:
    """Write a number without an exponent, since many engines read 1e-05 as 1. A whole number gets no ".0"."""
    if number == (whole := int(number)):
        return b"%d" % whole
    return format_number(number).encode()


def parse_option(line: bytes, code_page: str = WESTERN) -> Option | None:
    if not (found := _OPTION.fullmatch(line)) or re.search(rb"[\x00-\x08\x0a-\x1f\x7f]", found[1]):
        return None
    # An engine that writes Shift-JIS reads it too. A Western accent, as in its author's name, shows no such thing.
    encoding = code_page if not is_in(line) or (line.isascii() and code_page != WESTERN) else "utf-8"
    spelling, kind, fields = found[1].replace(b"\t", b" "), found[2].decode().lower(), _text(found[3] or b"", encoding)
    name = _text(spelling, encoding)
    if kind == OptionType.BUTTON:
        return Option(name, spelling, OptionType.BUTTON)
    if kind == OptionType.COMBO:
        default, *choices = (part.strip() for part in re.split(r"(?:^| )var(?= |$)", fields))
        return Option(name, spelling, OptionType.COMBO, _default(default), choices=tuple(choices), encoding=encoding)
    words = fields.split()
    values = {word: following for word, following in zip(words, words[1:], strict=False)}  # noqa: C416, RUF007
    low, high = parse_number(values.get("min", "")), parse_number(values.get("max", ""))
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    default = values.get("default", "")
    if kind == OptionType.CHECK:
        return Option(name, spelling, OptionType.CHECK, default.lower())
    # Tuning builds also declare `float`, or a `string` with a min and a max.
    if kind == OptionType.SPIN or None not in (low, high, parse_number(default)):
        default = "" if default in ("min", "max") else default
        declared_as_integer = kind == OptionType.SPIN and "." not in fields
        return Option(name, spelling, OptionType.SPIN, default, *bounds, declared_as_integer=declared_as_integer)
    return Option(
        name, spelling, OptionType.STRING, _default(fields), names_a_file=kind == "filename", encoding=encoding
    )


def _default(fields: str) -> str:
    text = fields.removeprefix("default").strip()
    return "" if text == "<empty>" else text


def find_reply(lines: bytes, word: bytes) -> int:
    """Return the offset of the word in the first line that begins with it, or -1."""
    at = lines.find(word)
    while at >= 0:
        start = lines.rfind(b"\n", 0, at) + 1
        end = at + len(word)
        if lines[end : end + 1].isspace() and (start == at or lines[start:at].isspace()):
            return at
        following = lines.find(b"\n", end)
        at = -1 if following < 0 else lines.find(word, following)
    return -1


def best_move(lines: bytes, at: int) -> bytes:
    """Return the move of the `bestmove` at that offset, or nothing if it has none."""
    words = lines[at : at + 80].partition(b"\n")[0].split()
    return words[1] if len(words) > 1 else b""


def last_score(lines: bytes, earlier: Score | None = None) -> Score | None:
    """Return the best line's latest exact score, or else its latest bound. `earlier` is from the same search."""
    latest_bound = None
    for words in _infos(lines, b"score"):
        if (_field(words, b"multipv") or 0) > 1:
            continue
        for unit in (b"cp", b"mate"):
            if (value := _field(words, unit)) is not None:
                bound = b"lowerbound" in words or b"upperbound" in words
                score = Score(value, unit == b"mate", _field(words, b"depth") or 0, bound)
                if not bound:
                    return score
                latest_bound = latest_bound or score
    return earlier if earlier and not earlier.bound else latest_bound or earlier


def last_count(lines: bytes, field: bytes) -> int:
    """Return the latest `nodes` or `depth`, or 0."""
    return next((count for words in _infos(lines, field) if (count := _field(words, field))), 0)


def _infos(lines: bytes, field: bytes) -> Iterator[list[bytes]]:
    """Yield the words of each `info` line that may have the field, latest first. Text after `string` is left out."""
    end = len(lines)
    while (at := lines.rfind(field, 0, end)) >= 0:
        start = lines.rfind(b"\n", 0, at) + 1
        words = lines[start:end].partition(b"\n")[0].partition(b"string")[0].split()
        if words and words[0] == b"info":
            yield words
        end = start


def _field(words: list[bytes], name: bytes) -> int | None:
    if name not in words:
        return None
    try:
        return int(float(words[words.index(name) + 1]))
    except (IndexError, ValueError, OverflowError):
        return None
