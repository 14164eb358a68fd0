"""Lines of separated fields: OpenBench's, fishtest's, and any table with a header."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from thetatune.formats.params.cells import Cells, Separator, best_cells, unwrap
from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.fields import (
    DIRECT_GAINS_MESSAGE,
    NUMBERS,
    START_AND_BOUNDS,
    TYPES,
    Field,
)
from thetatune.formats.params.floats import (
    LOST_ZEROS_MESSAGE,
    has_lost_its_zeros,
    has_whole_bounds,
    is_written_as_a_float,
)
from thetatune.formats.params.header import Header, find_header
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, count_numbers
from thetatune.formats.params.numerals import decimal_marks, is_numeral, read_numeral
from thetatune.formats.quoting import list_names, quoted

_MAX_OTHER_LINES = 10_000  # each takes long to rule out, and anyone may send a server a file to check
_SHAPES = "Write name, int|float, start, min, max, c_end, r_end; or start the line with # if it is no parameter."
_COMMAS = (Separator.COMMA, Separator.COMMA_AND_SPACE)
_MAY_BE_HEADER = re.compile(r"min|lo", re.IGNORECASE)
_SKIPPED_SILENTLY = re.compile(r"""[\W_]*+$|"?sep=.|.* by \w""", re.IGNORECASE)  # a rule, Excel's hint, a banner
_DATE = re.compile(r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.? \d\d?, \d{4}\b", re.IGNORECASE)
_TYPE_AND_NUMBER = re.compile(rf"[\s,;|:/](?:{'|'.join(TYPES)})[\s,;|:/]++[+-]?\.?\d", re.IGNORECASE)
_SETTING = re.compile(r"^\s*[^\s=]+\s*=\s*[+-]?\.?\d|\b(?:min|max)[\s:=]+[+-]?\.?\d", re.IGNORECASE)
_ENDS_IN_AN_R_END = re.compile(r"\b0[.,]00\d++\W*+$")
_RUNS_INTO_ITS_TYPE = re.compile(r"\s(?:int|float)$", re.IGNORECASE)
_NOT_ONLY_A_NAME = re.compile(r"""["`\t]|:\s|\s\#\s|//|^[{(\[]\s*['"]""")
_LINE_NUMBER = re.compile(r"(\d{1,9})[\s:|]+(\S.*)")
# A fast path for the lines that programs write, which fill the largest files and need no format detection.
_PLAIN_LINE = re.compile(
    r"([A-Za-z_][\w.:\[\]]*+)(?:, ?(int|float))?" + r", ?(-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?)" * len(NUMBERS)
)
_PLAIN_FIELDS = (Field.NAME, Field.TYPE, *NUMBERS)
_LEADING_ZERO = re.compile(r"0\d+")


@dataclass(slots=True)
class _Row:
    line: int
    form: FileFormat
    separator: Separator
    fields: dict[Field, str]
    probe: str | None = None  # only in OpenBench's table of a tune: the cell of the present c_k, which may be blank


def looks_like_a_parameter(text: str) -> bool:
    """A title or a banner may have a number or two. Anything closer to a parameter must be read, or refused."""
    text = _DATE.sub("", text[:MAX_LINE_LENGTH])
    cells = best_cells(text)
    if _TYPE_AND_NUMBER.search(text) or _SETTING.search(text) or _ENDS_IN_AN_R_END.search(text):
        return True
    if cells.separator is not Separator.SPACE and (cells.is_typed or cells.numerals):
        return True
    return count_numbers(text) >= max(3, len(text.split()) / 3)


def read_table(lines: Iterable[Line], collector: ParameterCollector) -> None:
    table = _Table(collector)
    for line in lines:
        table.read(line)
    table.finish()


class _Table:
    """Keeps the rows until the end, because the rest of the file can resolve what is ambiguous in one line."""

    def __init__(self, collector: ParameterCollector) -> None:
        self._collector = collector
        self._header: Header | None = None
        self._rows: list[_Row] = []
        self._others: list[Line] = []
        self._other_count = 0

    def read(self, line: Line) -> None:
        if len(line.text) > MAX_LINE_LENGTH:
            self._collector.refuse(line.number, f"{quoted(line.text, 40)} is too long. Give each parameter a line.")
        elif _MAY_BE_HEADER.search(line.text) and count_numbers(line.text) < 3 and (header := find_header(line.text)):
            self._take_header(line, header)
        elif not line.is_comment:
            if row := self._row(line):
                self._rows.append(row)
                self._collector.keep_within_limit(len(self._rows))
            else:
                self._count_other_line()
                if re.search(r"[^\W_]", line.text):
                    self._others.append(line)

    def _count_other_line(self) -> None:
        self._other_count += 1
        if self._other_count > _MAX_OTHER_LINES:
            self._collector.stop(f"has more than {_MAX_OTHER_LINES:,} lines that are no parameters. Remove them.")

    def _take_header(self, line: Line, header: Header) -> None:
        self._count_other_line()
        if line.is_comment and not header.is_a_clear_reordering:
            return  # a sentence, or a reminder of the usual order; neither changes how rows are read
        self._header = header
        if not self._rows:  # above a table, "Version;2" is a caption
            self._others = [other for other in self._others if _is_nearly_a_parameter(other.text)]
        if header.gives_direct_gains:
            self._collector.refuse(line.number, DIRECT_GAINS_MESSAGE)
        elif header.unknown and header.lacks_gains:
            message = (
                f"the columns {list_names(header.unknown)} are not read. If they are c_end or r_end, call them so."
            )
            self._collector.warn("columns", line.number, message)

    def _row(self, line: Line) -> _Row | None:
        if self._header is None and (plain := _PLAIN_LINE.fullmatch(line.text)):
            given = {field: cell for field, cell in zip(_PLAIN_FIELDS, plain.groups(), strict=True) if cell}
            return _Row(
                line.number, FileFormat.OPENBENCH if plain[2] else FileFormat.FISHTEST, Separator.COMMA_AND_SPACE, given
            )
        if header := self._header:
            fields = header.read(line.text)
            if fields and any(is_numeral(fields.get(field, "")) for field in (*NUMBERS, Field.VALUE)):
                return _Row(line.number, FileFormat.TABLE, header.separator, fields, header.openbench_probe(line.text))
            if not header.is_usual:
                return None
        cells = best_cells(line.text)
        if not cells.name or (fields := _positional(cells)) is None or _may_be_a_dated_title(cells):
            return None
        return _Row(
            line.number, FileFormat.OPENBENCH if Field.TYPE in fields else FileFormat.FISHTEST, cells.separator, fields
        )

    def finish(self) -> None:
        for line in self._others:
            if looks_like_a_parameter(line.text):
                self._collector.refuse(line.number, self._what_is_wrong(line.text))
            elif self._deserves_warning(line):
                self._collector.warn("skipped", line.number, f"{quoted(line.text)} is no parameter, and is skipped.")
        _drop_line_prefixes(self._rows)
        marks = decimal_marks(cell for row in self._rows for field, cell in row.fields.items() if field != Field.NAME)
        agreed_mark = next(iter(marks)) if len(marks) == 1 else None
        some_have_gains = any(Field.C_END in row.fields for row in self._rows)
        some_are_typed = any(row.form is FileFormat.OPENBENCH for row in self._rows)
        some_are_whole = any(row.form is FileFormat.TABLE and has_whole_bounds(row.fields) for row in self._rows)
        for row in self._rows:
            if ambiguity := _ambiguity(row, row is self._rows[-1], some_have_gains, some_are_typed):
                self._collector.refuse(row.line, ambiguity)
                continue
            row.fields[Field.NAME] = unwrap(row.fields.get(Field.NAME, ""))
            mark = "." if row.separator in _COMMAS and "," not in marks else agreed_mark
            self._collector.add(row.line, row.form, row.fields, mark)
            if row.form is FileFormat.TABLE and is_written_as_a_float(row.fields, row.probe, some_are_whole, mark):
                self._collector.infer_float(row.fields[Field.NAME])
            elif row.probe is not None and has_lost_its_zeros(row.fields):
                self._collector.note(LOST_ZEROS_MESSAGE)

    def _deserves_warning(self, line: Line) -> bool:
        """Whether to warn that a line was skipped. A title above the parameters needs no warning."""
        if not self._rows or _SKIPPED_SILENTLY.match(line.text):
            return False
        return line.number > self._rows[0].line or count_numbers(line.text) > 0

    def _what_is_wrong(self, text: str) -> str:
        if self._header and not self._header.is_usual:
            columns = list_names(self._header.labels, 12)
            return f"{quoted(text)} doesn't fit the columns {columns}. Give it a cell for each."
        cells = best_cells(text)
        name, given = quoted(unwrap(cells.name)), cells.rest[cells.is_typed :]
        if not cells.name or is_numeral(cells.name):
            return f"{quoted(text)} has no name. If it belongs to the line above, join the two."
        if not given:
            return f"{quoted(text)} can't be read as a parameter. {_SHAPES}"
        if len(given) == 1 and cells.numerals:
            return f"{name} has a value but no bounds. {_SHAPES}"
        if not cells.is_typed and len(given) == cells.numerals == len(NUMBERS) + 1:
            return (
                f"{name} has six numbers, but the fifth, {given[4]}, is not like an r_end. Remove the extra one. "
                "If a comma is a decimal mark, use a point; if the name ends in a number, put it in quotes."
            )
        odd = next((cell for cell in given if not is_numeral(cell)), None)
        if odd and given.index(odd) >= len(NUMBERS):
            return f"{name} has {quoted(odd)} after its numbers. Remove it, or put # before it."
        if odd is not None:
            return f"{name} has {quoted(odd) if odd else 'an empty field'} where a number should be. {_SHAPES}"
        hint = " If a comma is a decimal mark, use a point." if len(given) > len(NUMBERS) else ""
        return f"{name} has {len(given)} numbers, and needs 5: start, min, max, c_end and r_end.{hint}"


def _may_be_a_dated_title(cells: Cells) -> bool:
    is_short = cells.separator is Separator.SPACE and not cells.is_typed and len(cells.rest) < len(NUMBERS)
    return is_short and (" " in cells.name or any(map(_LEADING_ZERO.fullmatch, cells.rest)))


def _is_nearly_a_parameter(text: str) -> bool:
    return count_numbers(text) >= 3 or _TYPE_AND_NUMBER.search(text) is not None


def _positional(cells: Cells) -> dict[Field, str] | None:
    """The fields of a line in one of the usual shapes, even if one of them is mistyped."""
    rest, fields = cells.rest, {Field.NAME: cells.name}
    if cells.is_typed or (len(rest) == len(NUMBERS) + 1 and rest[0][:1].isalpha()):
        fields[Field.TYPE], *rest = rest
    elif len(rest) == cells.numerals == len(NUMBERS) + 1 and _ends_in_an_elo(rest):
        rest = rest[:-1]
    if len(rest) == len(NUMBERS) and sum(map(is_numeral, rest)) >= 3 and all(rest):
        return None if is_numeral(cells.name) else fields | dict(zip(NUMBERS, rest, strict=True))
    if len(rest) == len(START_AND_BOUNDS) and all(map(is_numeral, rest)) and not is_numeral(cells.name):
        return fields | dict(zip(START_AND_BOUNDS, rest, strict=True))
    return None


def _ends_in_an_elo(numerals: list[str]) -> bool:
    """Whether the line is in fishtest's older format, with an Elo last. With one number too many, it ends in r_end."""
    r_end, elo = (read_numeral(text, "," if "," in text else ".") for text in numerals[-2:])
    return 0 < r_end < 1 and not 0 < elo < r_end


def _drop_line_prefixes(rows: list[_Row]) -> None:
    """Remove what stands before every name: an editor's line numbers, or a diff's plus signs."""
    names = [row.fields.get(Field.NAME, "") for row in rows]
    if len(rows) < 2:
        return
    if all(name.startswith("+") for name in names):
        bare = [name[1:] for name in names]
    else:
        numbered = [found for name in names if (found := _LINE_NUMBER.fullmatch(name))]
        if len(numbered) < len(rows) or len({int(n[1]) - row.line for n, row in zip(numbered, rows, strict=True)}) > 1:
            return
        bare = [found[2] for found in numbered]
    for row, name in zip(rows, bare, strict=True):
        row.fields[Field.NAME] = name


def _ambiguity(row: _Row, is_last: bool, some_have_gains: bool, some_are_typed: bool) -> str | None:
    """Why a line that could be read might be read wrongly."""
    name = row.fields.get(Field.NAME, "")
    if unwrap(name) == name:
        if _NOT_ONLY_A_NAME.search(name) or _TYPE_AND_NUMBER.search(name) or count_numbers(name) > 3:
            return f"{quoted(name)} seems to be more than a name. Remove the rest, or put the whole name in quotes."
        if name.startswith(("+", "-")):
            return (
                f"{quoted(name)} looks like a line of a diff. Remove the sign or the line, or put the name in quotes."
            )
        if row.form is FileFormat.FISHTEST and name.lower() in ("int", "float"):
            return f"this {name} has no name. Give the name of the engine's option."
        if row.form is FileFormat.FISHTEST and _RUNS_INTO_ITS_TYPE.search(name):
            return f"{quoted(name)} runs on into its type. Separate the two, or put the whole name in quotes."
        if row.separator is Separator.SPACE and row.form is FileFormat.FISHTEST and some_are_typed and " " in name:
            return f"{quoted(name)} has no type, unlike other lines. Write int or float after the name."
        if is_last and name.lower() in ("total", "totals", "sum"):
            return f"{quoted(name)} looks like a spreadsheet's total. Remove it or, if it is a name, put it in quotes."
    if row.form is not FileFormat.TABLE and Field.C_END not in row.fields and some_have_gains:
        return f"{quoted(unwrap(name))} has 3 numbers, and other lines have 5. Add its c_end and r_end."
    if row.separator is Separator.COMMA:
        for field in NUMBERS:
            if _LEADING_ZERO.fullmatch(cell := row.fields.get(field, "")):
                return f"{quoted(unwrap(name))} has {field} {quoted(cell)}: a comma has split a number. Use a point."
    return None
