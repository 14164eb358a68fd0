"""Read a parameter file in any supported format. The format is detected, and anything ambiguous is refused."""

from dataclasses import dataclass
from pathlib import Path

from thetatune.formats.encodings import decode
from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.documents.json_forms import is_json, read_json
from thetatune.formats.params.documents.other_forms import describe_other_form
from thetatune.formats.params.documents.toml_form import parse_toml, read_toml
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, clean_lines, count_numbers, split_lines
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

__all__ = [
    "ParamFile",
    "ParamFileError",
    "Problem",
    "only_configures",
    "plain_text",
    "read_file",
    "read_params",
    "read_params_file",
]

MAX_FILE_BYTES = 64 * 2**20
MAX_LINES = 2_000_000  # enough for the largest number of parameters, as indented JSON

_NOT_USED = "[[NOT USED]]"
_DOCUMENTS = ("PK\x03\x04", "%PDF-", "{\\rtf")


@dataclass(frozen=True)
class ParamFile:
    parameters: list[Parameter]
    format: str
    warnings: list[str]
    # What earlier versions read from the same file, where that differs. A tune that they left unfinished has these.
    earlier_readings: list[list[Parameter]]


def read_params(data: bytes | str, source: str = "params") -> ParamFile:
    """Raises ParamFileError with every problem in the file."""
    if len(data) > MAX_FILE_BYTES:
        raise _file_error(source, f"is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a parameter file.")
    text, code_page = plain_text(data, source)
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise _file_error(source, f"has more than {MAX_LINES:,} lines, the limit for a parameter file.")

    collector = ParameterCollector(source)
    try:
        _read(text, collector)
    except ParamFileError:
        if (
            collector.form is not FileFormat.TOML
            and not collector.parameters
            and (other_form := describe_other_form(text))
        ):
            raise _file_error(source, other_form) from None
        raise

    parameters = collector.parameters
    if code_page and (guessed := [p.name for p in parameters if not p.name.isascii()]):
        collector.note(f"it is not UTF-8, and was read as {code_page}. Check the spelling of {list_names(guessed)}.")
    if all(p.c_end == 0 for p in parameters):
        collector.note("every c_end is 0, which holds a parameter at its start, so there is nothing to tune.")
    literal = collector.literal_parameters
    return ParamFile(parameters, str(collector.form), collector.warnings, [] if literal == parameters else [literal])


def read_params_file(path: Path) -> ParamFile:
    return read_params(read_file(path), str(path))


def read_file(path: Path) -> bytes:
    """Enough of it to tell that it is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise _file_error(str(path), f"can't be read: {error.strerror}.") from None


def plain_text(data: bytes | str, source: str) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    text, code_page = (data, None) if isinstance(data, str) else decode(data)
    text = text.rstrip("\0")
    if text.startswith(_DOCUMENTS) or "\0" in text:
        raise _file_error(source, "is not plain text, or mixes encodings. Save it as text or CSV, in UTF-8.")
    return text, code_page


def _file_error(source: str, message: str) -> ParamFileError:
    return ParamFileError(source, [Problem(None, message)])


def _read(text: str, collector: ParameterCollector) -> None:
    if document := parse_toml(text):
        read_toml(document, text, collector)
    elif is_json(text):
        read_json(text, collector)
    else:
        _read_lines(text, collector)
    if collector.problems:
        raise ParamFileError(collector.source, collector.problems)
    if collector.form is None:
        remarks = [Problem(None, remark.removeprefix(f"{collector.source}: ")) for remark in collector.warnings]
        empty = "has no parameters. Write a line for each, such as: Margin, int, 240, 100, 400, 15, 0.002"
        raise ParamFileError(collector.source, [Problem(None, empty), *remarks])
    collector.finish()


def _without_unused(text: str, collector: ParameterCollector) -> str:
    """Blank the lines that a `.params` file marks as unused. The mark may follow a comment."""
    if _NOT_USED not in text:
        return text
    lines = split_lines(text)
    unused = [line.partition(",")[0].strip() for line in lines if _NOT_USED in line and count_numbers(line) >= 3]
    if unused:
        collector.note(f"the parameters marked {_NOT_USED} are left out: {list_names(unused)}.")
    return "\n".join("" if _NOT_USED in line else line for line in lines)


def _read_lines(text: str, collector: ParameterCollector) -> None:
    rows: list[Line] = []
    options: list[Line] = []
    for line in clean_lines(_without_unused(text, collector), collector.problems):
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
