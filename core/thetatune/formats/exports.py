"""Export a run's values in the formats that other tools and engines' sources use."""

import csv
import io
import json
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import orjson

from thetatune.arrays import Matrix, Vector
from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import format_number
from thetatune.formats.params import ParamFileError, read_params
from thetatune.formats.quoting import list_names
from thetatune.parameters import Parameter, ParameterType

# A name of this form can't be misread in any format.
_SIMPLE_NAME = re.compile(r"[A-Za-z_]\w*((::|\.)\w+|\[\d+\])*", re.ASCII)
_needs_quotes = re.compile(
    r"""[,;|"`]|:\s|\s\#\s|//|/\*|^\W|^\d+\b|\s$|(^|\s)(int|float)\b|^(totals?|sum)$""", re.IGNORECASE
).search
_breaks_recipe = re.compile(r'[,"\\]').search
_has_value_keyword = re.compile(r"\svalue(\s|$)").search
_has_equals = re.compile("=").search
_LONGEST_OPENBENCH_NAME = 64
_EXPONENT = re.compile(r"(?<![^,])[-0-9.]++e[-+0-9]++")
# A spreadsheet that splits at semicolons starts a cell after one, even inside quotes.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@＝＋－＠])')


@dataclass(frozen=True)
class Export:
    text: str
    warnings: list[str]
    suffix: str  # this and the next are for the name of a file that holds it
    format: str


@dataclass(frozen=True)
class _Tuned:
    parameter: Parameter
    value: float  # unrounded, so that a tune which starts from it loses nothing

    @property
    def setting(self) -> str:
        """What the engine is given."""
        return format_number(self.parameter.rounded(self.value))

    @property
    def numbers(self) -> list[str]:
        p = self.parameter
        return [format_number(number) for number in (self.value, p.min, p.max, p.c_end, p.r_end)]


def _field(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if _needs_quotes(name) else name


def _openbench(tuned: _Tuned) -> str:
    return ", ".join([_field(tuned.parameter.name), tuned.parameter.type, *tuned.numbers])


def _fishtest(tuned: _Tuned) -> str:
    return ",".join([_field(tuned.parameter.name), *tuned.numbers])


def _stockfish(tuned: _Tuned) -> str:
    p = tuned.parameter
    best, low, high, c_end, r_end = tuned.numbers
    line = f"param: {p.name}, best: {best}, start: {format_number(p.start)}, min: {low}, max: {high}"
    return f"{line}, c_end: {c_end}, r_end: {r_end}, type: {p.type}"


# The formats that only give each option a value.
_ASSIGNMENTS: dict[str, Callable[[str, str], str]] = {
    "values": lambda name, value: f"{_field(name)}, {value}",
    "setoption": lambda name, value: f"setoption name {name} value {value}",
    "fastchess": lambda name, value: shlex.quote(f"option.{name}={value}"),
}


def _assigning(format: str) -> Callable[[_Tuned], str]:
    return lambda tuned: _ASSIGNMENTS[format](tuned.parameter.name, tuned.setting)


def _json(tuned: _Tuned) -> str:
    p = tuned.parameter
    fields = {"start": p.start, "min": p.min, "max": p.max, "c_end": p.c_end, "r_end": p.r_end, "value": tuned.value}
    numbers = ", ".join(f'"{field}": {format_number(number)}' for field, number in fields.items())
    return f'  {{"name": {json.dumps(p.name)}, "type": "{p.type}", {numbers}}}'


@dataclass(frozen=True)
class _Format:
    description: str
    entry: Callable[[_Tuned], str]
    reads_back: bool = False
    breaks_other_tools: Callable[[str], object] = lambda name: False  # whether other tools misread this name
    separator: str = "\n"
    frame: str = "%s\n"
    suffix: str = ".txt"


_FORMATS = {
    "openbench": _Format(
        "An OpenBench parameter file that starts from the tuned values",
        _openbench,
        True,
        _needs_quotes,
        frame="%s",  # OpenBench takes what follows a last newline for a parameter, and refuses it
    ),
    "fishtest": _Format("A fishtest parameter file that starts from the tuned values", _fishtest, True, _needs_quotes),
    "params": _Format(
        "A .params file for YaneuraOu's and rshogi's tuning scripts", _openbench, True, _needs_quotes, suffix=".params"
    ),
    "values": _Format("OpenBench's output: name, value", _assigning("values"), False, _needs_quotes),
    "stockfish": _Format("Lines for Stockfish's tuning recipe: param: X, best: V", _stockfish, True, _breaks_recipe),
    "setoption": _Format("UCI setoption commands", _assigning("setoption"), False, _has_value_keyword),
    "fastchess": _Format(
        "Arguments for fastchess and cutechess: option.X=V", _assigning("fastchess"), False, _has_equals, " "
    ),
    "json": _Format(
        "Every setting and the tuned value, as JSON",
        _json,
        reads_back=True,
        separator=",\n",
        frame='{"params": [\n%s\n]}\n',
        suffix=".json",
    ),
}

EXPORT_FORMATS = {name: form.description for name, form in _FORMATS.items()}


def export(format: str, parameters: Sequence[Parameter], values: Iterable[float]) -> Export:
    if (form := _FORMATS.get(format)) is None:
        raise ThetatuneError(f"The format {format!r} is unknown. Choose one of {', '.join(_FORMATS)}.")
    rows = [_Tuned(p, min(max(float(value), p.min), p.max)) for p, value in zip(parameters, values, strict=True)]
    text = form.frame % form.separator.join(map(form.entry, rows))
    return Export(text, list(_warnings(format, rows)), form.suffix, format)


def option_lines(format: str, values: Mapping[str, str]) -> str:
    """Any options' values, in one of the formats that hold nothing else."""
    form = _FORMATS[format]
    return form.frame % form.separator.join(_ASSIGNMENTS[format](name, value) for name, value in values.items())


def _warnings(format: str, rows: list[_Tuned]) -> Iterator[str]:
    form = _FORMATS[format]
    parameters = [row.parameter for row in rows]
    if format == "fishtest":
        if floats := [p.name for p in parameters if p.type is ParameterType.FLOAT]:
            yield (
                f"fishtest's form has no types: fishtest rounds every float ({list_names(floats)}) to an int, "
                "and one with whole bounds reads back here as an int. Export as openbench to keep the types."
            )
        if ints := [p.name for p in parameters if p.type is ParameterType.INT and (p.min % 1 or p.max % 1)]:
            yield f"An int with a fraction in a bound ({list_names(ints)}) reads back as a float. Export as openbench."
    if format == "stockfish" and (floats := [p.name for p in parameters if p.type is ParameterType.FLOAT]):
        yield f"Stockfish's recipe rounds every float ({list_names(floats)}) to an int."
    yield from _refusals(format, parameters)
    odd = [row for row in rows if not _SIMPLE_NAME.fullmatch(row.parameter.name)]
    if split := [p.name for p in parameters if form.breaks_other_tools(p.name)]:
        yield f"Other tools will misread {list_names(split)}, because of the name. Rename the option."
    if form.reads_back and (changed := [row.parameter.name for row in odd if not _name_survives(form, row)]):
        yield f"{list_names(changed)} won't read back under the same name. Export as json to keep it."


def _refusals(format: str, parameters: list[Parameter]) -> Iterator[str]:
    """What works here, but not in the tool that the format is for."""
    if format not in ("openbench", "fishtest"):
        return
    if held := [p.name for p in parameters if p.c_end == 0]:
        yield (
            f"A c_end of 0 ({list_names(held)}) holds a parameter only here. fishtest refuses it, and OpenBench "
            "refuses it for a float and tunes an int anyway. Remove those lines before you paste the rest."
        )
    if format == "openbench":
        if spaced := [p.name for p in parameters if " " in p.name and not _needs_quotes(p.name)]:
            yield f"OpenBench splits a name at its spaces, so it won't set {list_names(spaced)}. Rename the option."
        if long := [p.name for p in parameters if len(p.name) > _LONGEST_OPENBENCH_NAME]:
            yield f"OpenBench keeps {_LONGEST_OPENBENCH_NAME} characters of a name. Shorten {list_names(long)}."
        if still := [p.name for p in parameters if p.r_end == 0]:
            yield f"OpenBench refuses an r_end of 0 ({list_names(still)}). Remove those lines, or give them one."


def _name_survives(form: _Format, row: _Tuned) -> bool:
    try:
        read = read_params(form.frame % form.entry(row)).parameters
    except ParamFileError:
        return False
    return [p.name for p in read] == [row.parameter.name]


def history_csv(names: Sequence[str], pairs: Iterable[int], values: Matrix) -> str:
    """A row for each point and a column for each name. An apostrophe keeps a name from becoming a formula."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["pairs", *(_FORMULA.sub("'", name) for name in names)])
    for done, row in zip(pairs, values, strict=True):
        output.write(f"{int(done)},{_csv_numbers(row)}\n")
    return output.getvalue()


def _csv_numbers(row: Vector) -> str:
    """The numbers as `format_number` writes them. orjson finds the same digits many times faster."""
    text = orjson.dumps(np.asarray(row, np.float64) + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode()
    if "e" in text:
        text = _EXPONENT.sub(lambda number: format_number(float(number[0])), text)
    return text.replace(".0,", ",").removesuffix(".0")
