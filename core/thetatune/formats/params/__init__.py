"""Read a parameter file in any supported format. The format is detected, and anything ambiguous is refused."""

from dataclasses import dataclass
from pathlib import Path

from thetatune.formats.encodings import decode
from thetatune.formats.params.collector import ParameterCollector
from thetatune.formats.params.json_forms import is_json, read_json
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, clean_lines
from thetatune.formats.params.options import (
    is_option,
    is_uci_output,
    only_configures,
    parameter_in_info_string,
    read_options,
)
from thetatune.formats.params.problems import ParamFileError, Problem
from thetatune.formats.params.results import read_result
from thetatune.formats.params.table import read_table
from thetatune.formats.quoting import list_names
from thetatune.parameters import Parameter

__all__ = ["ParamFile", "ParamFileError", "Problem", "only_configures", "read_params", "read_params_file"]

MAX_FILE_BYTES = 64 * 2**20
MAX_LINES = 2_000_000  # enough for the largest number of parameters, as indented JSON

_DOCUMENTS = ("PK\x03\x04", "%PDF-", "{\\rtf")


@dataclass(frozen=True)
class ParamFile:
    parameters: list[Parameter]
    format: str
    warnings: list[str]


def read_params(data: bytes | str, source: str = "params") -> ParamFile:
    """Raises ParamFileError with every problem in the file."""
    if len(data) > MAX_FILE_BYTES:
        raise _file_error(source, f"is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a parameter file.")
    text, code_page = (data, None) if isinstance(data, str) else decode(data)
    text = text.rstrip("\0")
    if text.startswith(_DOCUMENTS) or "\0" in text:
        raise _file_error(source, "is not plain text, or mixes encodings. Save it as text or CSV, in UTF-8.")
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise _file_error(source, f"has more than {MAX_LINES:,} lines, the limit for a parameter file.")

    collector = ParameterCollector(source)
    if is_json(text):
        read_json(text, collector)
    else:
        _read_lines(text, collector)
    if collector.problems:
        raise ParamFileError(source, collector.problems)
    if collector.form is None:
        remarks = [Problem(None, remark.removeprefix(f"{source}: ")) for remark in collector.warnings]
        empty = Problem(
            None, "has no parameters. Write a line for each, such as: Margin, int, 240, 100, 400, 15, 0.002"
        )
        raise ParamFileError(source, [empty, *remarks])

    parameters = collector.parameters
    if code_page and (guessed := [p.name for p in parameters if not p.name.isascii()]):
        collector.note(f"it is not UTF-8, and was read as {code_page}. Check the spelling of {list_names(guessed)}.")
    if all(p.c_end == 0 for p in parameters):
        collector.note("every c_end is 0, which holds a parameter at its start, so there is nothing to tune.")
    return ParamFile(parameters, str(collector.form), collector.warnings)


def read_params_file(path: Path) -> ParamFile:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise _file_error(str(path), f"can't be read: {error.strerror}.") from None
    return read_params(data, str(path))


def _file_error(source: str, message: str) -> ParamFileError:
    return ParamFileError(source, [Problem(None, message)])


def _read_lines(text: str, collector: ParameterCollector) -> None:
    rows: list[Line] = []
    options: list[Line] = []
    for line in clean_lines(text, collector.problems):
        if line.is_comment:
            rows.append(line)
        elif is_option(line.text) and len(line.text) <= 20 * MAX_LINE_LENGTH:  # a combo may list very many choices
            options.append(line)
        elif len(line.text) > MAX_LINE_LENGTH:
            rows.append(line)
        elif is_uci_output(line.text):
            if said := parameter_in_info_string(line):
                rows.append(said)
        elif not read_result(line, collector):
            rows.append(line)
    read_table(rows, collector)
    read_options(options, collector)
