"""Split a line into cells, detecting the separator."""

import re
from dataclasses import dataclass
from enum import StrEnum

from thetatune.formats.params.fields import NUMBERS, TYPES
from thetatune.formats.params.numerals import is_numeral


class Separator(StrEnum):
    """Separators in the order tried. Commas and spaces are last: they may be decimal marks or part of a name."""

    TAB = "\t"
    PIPE = "|"
    SEMICOLON = ";"
    COMMA_AND_SPACE = ", "
    COMMA = ","
    SPACE = " "


_QUOTED = r""""(?:[^"]|"")*+"|'[^']*+\'"""
_IN_BRACKETS = r"\[[^\[\]]{0,40}\]|\([^()]{0,40}\)"
_CELLS = {
    separator: re.compile(
        rf"(?:^|{mark})([ ]*+(?:{_QUOTED})[ ]*+(?={mark}|$)|(?:{_IN_BRACKETS}|(?!{mark}).)*+)", re.DOTALL
    )
    for separator in Separator
    for mark in [re.escape(separator)]
}
_HAS_GROUPS = re.compile(r"""["'(]|\[[^\]]*[,;|]""")
_WORD = re.compile(rf"(?:{_QUOTED})(?=\s|$)|\S+")
_DIGIT = re.compile(r"\d")
_WIDE_GAP = re.compile(r"\s\s+|\t")
_WRAPPED = re.compile(r"""(["'`]|\*\*)(.*)\1""", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Cells:
    """A line as a name and what follows it."""

    separator: Separator
    name: str  # still in its quotes, if it has any
    rest: list[str]

    @property
    def is_typed(self) -> bool:
        return bool(self.rest) and self.rest[0].lower() in TYPES

    @property
    def numerals(self) -> int:
        return sum(map(is_numeral, self.rest))

    @property
    def is_complete(self) -> bool:
        """Whether the line has all the fields of OpenBench's format, or of one of fishtest's."""
        counts = (len(NUMBERS),) if self.is_typed else (len(NUMBERS), len(NUMBERS) + 1)
        return len(self.rest) - self.is_typed in counts and all(map(is_numeral, self.rest[self.is_typed :]))


def unwrap(cell: str) -> str:
    """The cell without quotes, Markdown emphasis, or the apostrophe with which a spreadsheet marks text."""
    if not cell or cell[0] not in "\"'`*":
        return cell
    if wrapped := _WRAPPED.fullmatch(cell):
        return wrapped[2].replace('""', '"').strip() if wrapped[1] == '"' else unwrap(wrapped[2].strip("`* "))
    return cell[1:] if cell[0] == "'" and is_numeral(cell[1:]) else cell


def split(text: str, separator: Separator) -> list[str]:
    """Every cell, blank ones too, with its quotes still on."""
    if separator is Separator.SPACE:
        return _WORD.findall(text)
    # The space keeps a blank first cell from being an empty match, which would swallow the second.
    cells = _CELLS[separator].findall(" " + text) if _HAS_GROUPS.search(text) else text.split(separator)
    return [cell.strip() for cell in cells]


def split_columns(text: str) -> list[str]:
    return _WIDE_GAP.split(text.strip())


def best_cells(text: str) -> Cells:
    """Split at the separator that gives a complete parameter or, failing that, comes closest."""
    text = text.strip(" \t|,;")
    if re.fullmatch(_QUOTED, text):
        text = unwrap(text).strip(" \t|,;")  # a spreadsheet held the whole line in one cell
    readings = []
    for separator in Separator:
        if separator is Separator.SPACE:
            readings.append(spaced_cells(text))
        elif separator in text:
            readings.append(_cells(separator, split(text, separator)))
        else:
            continue
        if readings[-1].is_complete and not _holds_other_cells(readings[-1]):
            return readings[-1]
    return max(readings, key=lambda cells: (not _holds_other_cells(cells), cells.numerals + cells.is_typed))


def _holds_other_cells(cells: Cells) -> bool:
    """Whether the name runs on into the next field, as when "A,int, 5, 0, 9, 1, 0.002" is cut at ", "."""
    if cells.separator not in (Separator.COMMA_AND_SPACE, Separator.SPACE):
        return False
    return any(mark in cells.name and len(split(cells.name, Separator(mark))) > 1 for mark in ",;|")


def _cells(separator: Separator, cells: list[str]) -> Cells:
    name, *rest = cells or [""]
    while len(rest) > 1 and unwrap(name) == "":
        name = rest.pop(0)
    rest = [unwrap(cell) for cell in rest]
    while rest and not rest[-1]:
        rest.pop()
    if name.isdigit() and rest and not is_numeral(rest[0]) and rest[0].lower() not in TYPES:
        name = rest.pop(0)  # the rows are numbered
    return Cells(separator, name, rest)


def spaced_cells(text: str) -> Cells:
    """Split at spaces. A name may contain spaces, so it ends at the type, at a wide gap, or where the numbers begin."""
    words = split(text, Separator.SPACE)
    typed = [at for at in range(1, len(words) - 1) if words[at].lower() in TYPES and _DIGIT.search(words[at + 1])]
    numbers_from = len(words)
    while numbers_from > 0 and is_numeral(unwrap(words[numbers_from - 1])):
        numbers_from -= 1
    before_gap = len(split(split_columns(text)[0], Separator.SPACE))
    if typed:
        end = typed[0]
    elif before_gap < len(words) and not words[0].isdigit() and len(words) - before_gap >= len(NUMBERS):
        end = before_gap
    else:
        end = numbers_from
    return Cells(Separator.SPACE, " ".join(words[:end]), [unwrap(word) for word in words[end:]])
