"""Collect checked parameters, problems and warnings. The reader of every format writes to this collector."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import StrEnum

from thetatune.formats.numbers import format_number
from thetatune.formats.params.fields import GAINS, START_AND_BOUNDS, TYPES, Field
from thetatune.formats.params.numerals import NumeralError, read_numeral
from thetatune.formats.params.problems import ParamFileError, Problem
from thetatune.formats.quoting import quoted
from thetatune.parameters import (
    DEFAULT_R_END,
    MAX_NAME_LENGTH,
    MAX_PARAMETERS,
    Parameter,
    ParameterError,
    ParameterType,
    default_c_end,
    name_key,
)

_WARNINGS_OF_A_KIND = 10
_LARGEST_USUAL_R_END = 0.1


class FileFormat(StrEnum):
    OPENBENCH = "openbench"
    FISHTEST = "fishtest"
    TABLE = "table"
    STOCKFISH = "stockfish"
    UCI = "uci"
    WEATHER_FACTORY = "weather-factory"
    JSON = "json"


class ParameterCollector:
    def __init__(self, source: str) -> None:
        self.source = source
        self.problems: list[Problem] = []
        self.form: FileFormat | None = None  # the format of the first parameter
        self._parameters: list[tuple[int, Parameter]] = []
        self._first_lines: dict[str, int] = {}
        self._warnings: defaultdict[str, list[Problem]] = defaultdict(list)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._first_lines

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for _, parameter in sorted(self._parameters, key=lambda entry: entry[0])]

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
        self.keep_within_limit(len(self.problems))

    def keep_within_limit(self, count: int) -> None:
        if count > MAX_PARAMETERS:
            limit = Problem(None, f"has more than {MAX_PARAMETERS:,} parameters, the limit for a run. Split it.")
            raise ParamFileError(self.source, [limit, *self.problems])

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
        self._parameters.append((line, parameter))
        if declared is None and parameter.type is ParameterType.INT and _looks_like_a_float(parameter, given):
            warning = "is read as an int, since its bounds are whole, but looks like a float. If it is, give its type."
            self.warn("type", line, f"{quoted(name)} {warning}")
        for kind, warning in _unusual_settings(parameter):
            self.warn(kind, line, f"{quoted(name)} {warning}")
        if Field.C_END not in numbers:
            self.note("where c_end is left out, it is a twentieth of the range.")
        if Field.R_END not in numbers:
            self.note(f"where r_end is left out, it is {DEFAULT_R_END}.")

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


def _looks_like_a_float(p: Parameter, given: Mapping[Field, str]) -> bool:
    """A fractional start isn't enough, since an int has one after a tune. A narrow probe or range must agree."""
    written_as_one = p.start % 1 != 0 or given[Field.MAX].endswith((".0", ",0"))
    signs = [written_as_one, 0 < p.c_end < 0.5, p.max - p.min <= 2]
    return sum(signs) >= 2 or (p.start % 1 != 0 and p.max - p.min <= 5)
