"""Collect checked parameters, problems and warnings. The reader of every format writes to this collector."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NoReturn

from thetatune.formats.numbers import format_number
from thetatune.formats.params.fields import GAINS, START_AND_BOUNDS, TYPES, Field
from thetatune.formats.params.floats import has_decimal_bounds, looks_like_a_float
from thetatune.formats.params.numerals import NumeralError, read_numeral
from thetatune.formats.params.placeholders import find_placeholders, scaled_to_its_start
from thetatune.formats.params.problems import ParamFileError, Problem
from thetatune.formats.quoting import quoted
from thetatune.parameters import (
    DEFAULT_R_END,
    DIRECTION_CONTROL,
    MAX_NAME_LENGTH,
    MAX_PARAMETERS,
    Parameter,
    ParameterError,
    ParameterType,
    default_c_end,
    name_key,
)

_MAX_PROBLEMS = 1000
_WARNINGS_OF_A_KIND = 10
_LARGEST_USUAL_R_END = 0.1
_WIDEST_USUAL_RANGE = 1000  # in c_ends


class FileFormat(StrEnum):
    OPENBENCH = "openbench"
    FISHTEST = "fishtest"
    TABLE = "table"
    STOCKFISH = "stockfish"
    UCI = "uci"
    WEATHER_FACTORY = "weather-factory"
    JSON = "json"
    TOML = "toml"


@dataclass(slots=True)
class _Entry:
    line: int
    literal: Parameter  # as the line reads by itself
    parameter: Parameter  # in the light of the rest of the file
    has_type: bool
    left_out: list[Field]  # of the gains
    has_decimal_bounds: bool


class ParameterCollector:
    def __init__(self, source: str) -> None:
        self.source = source
        self.problems: list[Problem] = []
        self.form: FileFormat | None = None  # the format of the first parameter
        self._entries: dict[str, _Entry] = {}
        self._first_lines: dict[str, int] = {}
        self._warnings: defaultdict[str, list[Problem]] = defaultdict(list)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._first_lines

    @property
    def parameters(self) -> list[Parameter]:
        return [entry.parameter for entry in self._in_order()]

    @property
    def literal_parameters(self) -> list[Parameter]:
        """The parameters without the types and scales that were inferred from the rest of the file."""
        return [entry.literal for entry in self._in_order()]

    def _in_order(self) -> list[_Entry]:
        return sorted(self._entries.values(), key=lambda entry: entry.line)

    @property
    def warnings(self) -> list[str]:
        lines = []
        for alike in self._warnings.values():
            lines += [warning.at(self.source) for warning in alike[:_WARNINGS_OF_A_KIND]]
            if len(alike) > _WARNINGS_OF_A_KIND:
                lines[-1] += f" The same goes for {len(alike) - _WARNINGS_OF_A_KIND:,} more."
        return lines

    def warnings_of(self, kind: str) -> list[Problem]:
        return self._warnings.get(kind, [])

    def refuse(self, line: int | None, message: str) -> None:
        self.problems.append(Problem(line, message))
        if len(self.problems) > _MAX_PROBLEMS:
            self.stop(f"has more than {_MAX_PROBLEMS:,} problems, so the rest of it was not read.")

    def keep_within_limit(self, count: int) -> None:
        if count > MAX_PARAMETERS:
            self.stop(f"has more than {MAX_PARAMETERS:,} parameters, the limit for a run. Split it.")

    def stop(self, reason: str) -> NoReturn:
        """Refuse the file without reading the rest of it."""
        raise ParamFileError(self.source, [Problem(None, reason), *self.problems])

    def warn(self, kind: str, line: int | None, message: str) -> None:
        self._warnings[kind].append(Problem(line, message))

    def note(self, message: str) -> None:
        """A warning about the whole file, given once."""
        self._warnings[message] = [Problem(None, message)]

    def add(self, line: int, form: FileFormat, given: Mapping[Field, str], decimal_mark: str | None = ".") -> None:
        """Check and add one parameter, whose fields are still text. A missing field takes its default, if any."""
        name = given.get(Field.NAME, "")
        if not name.strip():
            self.refuse(line, "this parameter has no name. Give the name of the engine's option.")
            return
        if name in self:
            first = self._first_lines[name_key(name)]
            self.refuse(line, f"{quoted(name)} is already on line {first}. Keep one of the two.")
        self._first_lines.setdefault(name_key(name), line)
        self.keep_within_limit(len(self._first_lines))
        self.form = self.form or form

        known = len(self.problems)
        numbers = self._numbers(line, name, given, decimal_mark)
        declared = TYPES.get(given.get(Field.TYPE, "").lower())
        if declared is None and Field.TYPE in given:
            self.refuse(line, f"{quoted(name)} has the type {quoted(given[Field.TYPE])}. Write int or float.")
        if len(self.problems) > known:
            return
        try:
            parameter = _parameter(name, declared, numbers)
        except ParameterError as error:
            self.refuse(line, str(error) if len(name) <= MAX_NAME_LENGTH else f"{quoted(name, 40)}: {error}")
            return
        self._entries[name_key(name)] = _Entry(
            line,
            parameter,
            parameter,
            declared is not None,
            [field for field in GAINS if field not in numbers],
            has_decimal_bounds(given),
        )

    def infer_float(self, name: str) -> None:
        """Make a parameter a float, unless its own line gave it a type."""
        if (entry := self._entries.get(name_key(name))) and not entry.has_type:
            entry.parameter, entry.has_type = replace(entry.parameter, type=ParameterType.FLOAT), True

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            del self._entries[name_key(name)]

    def finish(self) -> None:
        """Judge what only the whole file shows."""
        entries = self._in_order()
        placeholders = find_placeholders([entry.parameter for entry in entries])
        untyped = [entry for entry in entries if not entry.has_type]
        some_are_whole = not all(entry.has_decimal_bounds for entry in untyped)
        for entry in untyped:
            if looks_like_a_float(entry.parameter, entry.has_decimal_bounds, some_are_whole):
                fix = "but looks like a float. If it is, give its type."
                self._warn_of(entry, "type", f"is read as an int, since its bounds are whole, {fix}")
        for entry in entries:
            if entry.parameter.name in placeholders:
                self._handle_placeholder(entry)
            elif Field.C_END in entry.left_out:
                self.note("where c_end is left out, it is a twentieth of the range.")
            if Field.R_END in entry.left_out:
                self.note(f"where r_end is left out, it is {DEFAULT_R_END}.")
            for kind, warning in _unusual_settings(entry.parameter):
                self._warn_of(entry, kind, warning)

    def _handle_placeholder(self, entry: _Entry) -> None:
        """A parameter whose c_end is given stays as it was written."""
        p, scaled = entry.parameter, scaled_to_its_start(entry.parameter)
        found = f"has bounds of {_range(p)}, which look like placeholders beside its start of {format_number(p.start)}"
        in_scale = f"bounds of {_range(scaled)} and a c_end of {format_number(scaled.c_end)}"
        if Field.C_END in entry.left_out:
            entry.parameter = scaled
            self._warn_of(entry, "placeholder", f"{found}. It gets {in_scale}. Give a c_end to keep its own bounds.")
        elif p.c_end > 10 * scaled.c_end and p.c_end >= default_c_end(p.min, p.max) / 2:
            self._warn_of(entry, "placeholder", f"{found}, and its c_end is as far out of scale. Try {in_scale}.")
        elif p.max - p.min > _WIDEST_USUAL_RANGE * p.c_end > 0:
            self._warn_of(entry, "placeholder", f"{found}. Narrow them, or `adaptive` will probe it too widely.")

    def _warn_of(self, entry: _Entry, kind: str, warning: str) -> None:
        self.warn(kind, entry.line, f"{quoted(entry.parameter.name)} {warning}")

    def _numbers(self, line: int, name: str, given: Mapping[Field, str], mark: str | None) -> dict[Field, float]:
        numbers = {}
        for field in (*START_AND_BOUNDS, *GAINS, Field.VALUE):
            if field in given:
                try:
                    numbers[field] = read_numeral(given[field], mark)
                except NumeralError as error:
                    self.refuse(line, f"{quoted(name)} has {field} {quoted(given[field])}, {error}")
        missing = [field for field in START_AND_BOUNDS if field not in given]
        if Field.VALUE in given and Field.START in missing:
            missing.remove(Field.START)
        if missing:
            self.refuse(line, f"{quoted(name)} has no {' or '.join(missing)}. A parameter needs start, min and max.")
        if Field.VALUE in numbers:
            if numbers.get(Field.START, numbers[Field.VALUE]) != numbers[Field.VALUE]:
                self.note("it holds tuned values beside the old starts, and the tuned values are taken as the start.")
            numbers[Field.START] = numbers[Field.VALUE]
        return numbers


def _parameter(name: str, declared: ParameterType | None, numbers: Mapping[Field, float]) -> Parameter:
    if DIRECTION_CONTROL.search(name):
        raise ParameterError(f"the name {name!r} has a control character that sets the text's direction. Remove it.")
    low, high = numbers[Field.MIN], numbers[Field.MAX]
    kind = declared or (ParameterType.FLOAT if low % 1 or high % 1 else ParameterType.INT)
    c_end = numbers.get(Field.C_END, default_c_end(low, high))
    return Parameter(name, kind, numbers[Field.START], low, high, c_end, numbers.get(Field.R_END, DEFAULT_R_END))


def _unusual_settings(p: Parameter) -> Iterator[tuple[str, str]]:
    """Settings that are allowed, but are unlikely to do what was meant."""
    width = p.max - p.min
    if width == 0:
        yield "range", "has the same min and max, so it can't move. Widen them, or remove it."
    elif 2 * p.c_end > width:
        usual = f"The usual c_end is {format_number(default_c_end(p.min, p.max))}."
        yield "probe", f"has c_end {format_number(p.c_end)}: a probe that far each way is wider than its range. {usual}"
    if p.c_end > 0 and p.r_end == 0:
        yield "still", f"has r_end 0, so it is probed but never moves. The usual r_end is {DEFAULT_R_END}."
    elif p.c_end > 0 and p.r_end > _LARGEST_USUAL_R_END:
        yield (
            "wild",
            f"has r_end {format_number(p.r_end)}, so noise will throw it about. The usual r_end is {DEFAULT_R_END}.",
        )


def _range(p: Parameter) -> str:
    return f"{format_number(p.min)} to {format_number(p.max)}"
