"""Reads and writes a file of changes: a row `option, off, on[, name]` for each option, or the API's JSON.

It takes the encodings, comments, separators and pasted decorations that a parameter file may have.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from thetatune.formats.numbers import format_value
from thetatune.formats.params import ParamFileError, Problem, plain_text, read_file
from thetatune.formats.params.cells import Separator, split, split_columns, unwrap
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, clean_lines
from thetatune.formats.params.numerals import NumeralError, decimal_marks, is_numeral, read_numeral
from thetatune.formats.quoting import list_names, quoted
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.screens import MAX_CHANGES, Change
from thetatune.protocol.validation_errors import field_errors
from thetatune.screens.changes import ChangeSet, change_problems
from thetatune.spellings import parse_option_value

_MAX_BYTES = 2**20
_SHAPE = "Write option, off, on, and then the change's name if it isn't the option's."
_LABELS = {
    "option": ("option", "options", "option name", "uci option", "parameter", "param", "setting"),
    "off": ("off", "off value", "old", "base", "before", "from", "default"),
    "on": ("on", "on value", "new", "dev", "after", "to"),
    "name": ("name", "change", "change name", "change's name", "idea", "label"),
}
_DECORATION = re.compile(r"""[\W_]*$|"?sep=.""", re.IGNORECASE)  # a rule, or Excel's hint
_JSON = re.compile(r"""\s*(?:\{\s*"|\[\s*\{)""")
_NUMBER_SIGN = re.compile(r"(?<=[^\W\d] )#(?=\d)")  # "idea #2" is a name, with no comment
_KEPT_SIGN = "\ue023"
_PLAIN_CELL = re.compile(r"[A-Za-z_]\w*(?:(?:[ .\-]|::)\w+|\[\d+\])*", re.ASCII)


@dataclass(frozen=True)
class ChangeFile:
    changes: list[Change]
    warnings: list[str]

    @property
    def rivals(self) -> list[list[str]]:
        """For each change, the names of those that set one of its options too."""
        changes = ChangeSet(self.changes)
        return list(map(changes.named, changes.rivals))


class _Row(NamedTuple):
    """Its cells still have their quotes."""

    line: int
    option: str
    off: str
    on: str
    name: str


class _BadRow(Exception):
    pass


def read_changes_file(path: Path) -> ChangeFile:
    return read_changes(read_file(path), str(path))


def read_changes(data: bytes | str, source: str = "changes") -> ChangeFile:
    """Raises ParamFileError with every problem in the file."""
    if len(data) > _MAX_BYTES:
        raise ParamFileError(source, [Problem(None, "is larger than 1 MiB, the limit for a file of changes.")])
    (text, code_page), reader = plain_text(data, source), _Reader()
    changes = reader.read_json(text) if _JSON.match(text := text.removeprefix("\ufeff")) else reader.read_rows(text)
    if len(changes) > MAX_CHANGES:
        reader.problems.append(Problem(None, f"has {len(changes):,} changes, and a screen takes up to {MAX_CHANGES}."))
    elif not changes and not reader.problems:
        reader.problems.append(Problem(None, "has no changes. Write a line for each, such as: Razor, 240, 300"))
    for place, option, message in change_problems(changes):
        reader.problems.append(Problem(reader.line_of(changes[place], option), message))
    if reader.problems:
        raise ParamFileError(source, reader.problems)
    if code_page and (guessed := [name for c in changes for name in (c.name, *c.on) if not name.isascii()]):
        guess = f"it is not UTF-8, and was read as {code_page}. Check the spelling of {list_names(guessed)}."
        reader.remarks.append(Problem(None, guess))
    return ChangeFile(changes, [remark.at(source) for remark in reader.remarks])


def write_changes(changes: Iterable[Change]) -> str:
    """Rows where those read back as they are, and otherwise JSON."""
    changes, lines = list(changes), []
    for change in changes:
        for option, off, on in change.settings:
            cells = [option, off, on, *[change.name] * (change.name != option)]
            lines.append(", ".join(map(format_cell, cells)) + "\n")
    try:
        if not changes or read_changes("".join(lines)).changes == changes:
            return "".join(lines)
    except ParamFileError:
        pass
    return write_json(changes)


def write_json(changes: Iterable[Change]) -> str:
    return '{"changes": [\n' + ",\n".join(f"  {change_json(change)}" for change in changes) + "\n]}\n"


def change_json(change: Change) -> str:
    return json.dumps(change.model_dump(), ensure_ascii=False)


def format_cell(value: OptionValue) -> str:
    if isinstance(value, str) and not _PLAIN_CELL.fullmatch(value):
        return '"' + value.replace('"', '""') + '"'
    return format_value(value)


@dataclass
class _Reader:
    problems: list[Problem] = field(default_factory=list)
    remarks: list[Problem] = field(default_factory=list)
    _lines: dict[str, dict[str, int]] = field(default_factory=dict)  # by the keys of a change and of its option
    _columns: Sequence[str | None] = tuple(_LABELS)

    def line_of(self, change: Change, option: str | None) -> int | None:
        lines = self._lines.get(name_key(change.name), {})
        return lines.get(name_key(option or ""), min(lines.values(), default=None))

    def read_json(self, text: str) -> list[Change]:
        try:
            document = json.loads(text)
            listed = document.get("changes") if isinstance(document, dict) else document
            return TypeAdapter(list[Change]).validate_python(listed)
        except ValidationError as error:
            errors = field_errors({**each, "loc": ("changes", *each["loc"])} for each in error.errors()[:50])
            self.problems += [Problem(None, f"has a mistake in {each}") for each in errors]
        except (ValueError, RecursionError) as error:
            self.problems.append(Problem(getattr(error, "lineno", None), "this isn't valid JSON."))
        return []

    def read_rows(self, text: str) -> list[Change]:
        rows: list[_Row] = []
        for line in clean_lines(_NUMBER_SIGN.sub(_KEPT_SIGN, text), self.problems):
            try:
                if not line.is_comment and (row := self._row(line, is_first=not rows)):
                    rows.append(row)
            except _BadRow as error:
                self.problems.append(Problem(line.number, str(error)))
        marks = decimal_marks(unwrap(cell) for row in rows for cell in (row.off, row.on))
        changes: dict[str, Change] = {}
        for row in rows:
            try:
                self._add(changes, row, "." if not marks else next(iter(marks)) if len(marks) == 1 else None)
            except _BadRow as error:
                self.problems.append(Problem(row.line, str(error)))
        return list(changes.values())

    def _row(self, line: Line, is_first: bool) -> _Row | None:
        if len(text := line.text.replace(_KEPT_SIGN, "#")) > MAX_LINE_LENGTH:
            raise _BadRow(f"{quoted(text, 40)} is too long. Give each option a line.")
        if _DECORATION.match(text):
            return None
        cells = _cells(text)
        if columns := _header(cells if len(cells) > 1 else text.split()):
            self._columns = columns
            return None
        if len(cells) == 1 and is_first and not any(map(_is_value, text.split()[1:])):
            self.remarks.append(Problem(line.number, f"{quoted(text)} is taken for a title, and is skipped."))
            return None
        if len(cells) > len(self._columns):
            raise _BadRow(f"{quoted(text)} has too many fields. {_SHAPE} Put a name that has a comma in quotes.")
        found = dict(zip(self._columns, cells, strict=False))
        if not all(found.get(column) for column in ("option", "off", "on")):
            raise _BadRow(f"{quoted(text)} lacks a field. {_SHAPE}")
        if is_numeral(found["option"]) or is_numeral(name := found.get("name", "")):
            raise _BadRow(f"{quoted(text)} has a number where a name should be. {_SHAPE}")
        return _Row(line.number, found["option"], found["off"], found["on"], name)

    def _add(self, changes: dict[str, Change], row: _Row, decimal_mark: str | None) -> None:
        option = unwrap(row.option)
        name = unwrap(row.name) or option
        off, on = (_value(option, cell, decimal_mark) for cell in (row.off, row.on))
        if is_numeral(row.off) != is_numeral(row.on) and (row.off, row.on) == (unwrap(row.off), unwrap(row.on)):
            values = f"{quoted(row.off)} and {quoted(row.on)}"
            raise _BadRow(f"{quoted(option)} has {values}, and only one is a number. If that is right, quote it.")
        lines = self._lines.setdefault(name_key(name), {})
        if (earlier := lines.setdefault(name_key(option), row.line)) != row.line:
            repeat = f"{quoted(name)} already sets {quoted(option)}, in line {earlier}."
            raise _BadRow(f"{repeat} To try both values, end each row with a name of its own.")
        try:
            change = Change(name=name, off={option: off}, on={option: on})
        except ValidationError as error:
            raise _BadRow(f"{quoted(option)} can't be read: {field_errors(error.errors())[0]}") from None
        if begun := changes.get(name_key(name)):
            change = begun.model_copy(update={"off": begun.off | change.off, "on": begun.on | change.on})
        changes[name_key(name)] = change


def _cells(text: str) -> list[str]:
    """The line split at the first separator that gives a row, or else at the one that comes closest."""
    text = text.strip(" \t|,;")
    if len(split(text, Separator.SPACE)) == 1 and text[0] == text[-1] == '"' and '"' not in text[1:-1]:
        text = unwrap(text)  # a spreadsheet held the whole line in one cell
    readings = []
    for separator in (Separator.TAB, Separator.PIPE, Separator.SEMICOLON, Separator.COMMA_AND_SPACE, Separator.COMMA):
        cells = split(text, separator)
        if separator is Separator.TAB:  # tabs may only align the fields
            cells = [cell.rstrip(",;") for cell in cells if cell]
        if separator is Separator.COMMA_AND_SPACE and not all(map(is_numeral, cells[1:3])):
            continue  # it differs from a bare comma only for decimal commas
        if len(cells) >= 3 and len(split(cells[0], Separator.COMMA)) == 1:
            return cells
        readings.append(cells)
    closest = max(readings, key=len)
    return _spaced_cells(text) or closest


def _spaced_cells(text: str) -> list[str] | None:
    """A name may have spaces, so it ends at a wide gap or where two values stand together."""
    if len(columns := split_columns(text)) >= 3:
        return columns
    words = split(text, Separator.SPACE)
    for at in range(1, len(words) - 1):
        if _is_value(words[at]) and _is_value(words[at + 1]) and not words[at - 1].endswith((",", ";")):
            return [" ".join(words[:at]), *words[at : at + 2], " ".join(words[at + 2 :])]
    return None


def _is_value(word: str) -> bool:
    return is_numeral(word) or word.lower() in ("true", "false") or unwrap(word) != word


def _header(cells: Sequence[str]) -> list[str | None] | None:
    """The columns, if these cells are their labels."""
    labels = [name_key(unwrap(cell).replace("_", " ")) for cell in cells]
    columns = [next((name for name, known in _LABELS.items() if label in known), None) for label in labels]
    if "option" not in columns and columns[:1] == ["name"]:
        columns[0] = "option"
    if not {"option", "off", "on"} <= set(columns):
        return None
    return columns if "name" in columns or len(columns) > 3 else [*columns, "name"]


def _value(option: str, cell: str, decimal_mark: str | None) -> OptionValue:
    """A number in quotes is sent as it is spelt, since "1.10" may be one of a combo's choices."""
    text = unwrap(cell)
    if not is_numeral(text) or (text != cell and "," not in text):
        return parse_option_value(text)
    if text.lstrip("+-").isdigit() and len(text) < 20:
        return int(text)
    try:
        number = read_numeral(text, decimal_mark)
    except NumeralError as error:
        raise _BadRow(f"{quoted(option)} has {quoted(text)}, {error}") from None
    return int(number) if number.is_integer() else number
