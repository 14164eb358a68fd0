"""One reader for every form of parameter file. It finds the form by itself, and refuses what it might misread."""

from dataclasses import dataclass
from pathlib import Path

from thetatune.formats.encodings import decode
from thetatune.formats.params.entries import Entries
from thetatune.formats.params.json_forms import is_json, read_json
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, clean_lines
from thetatune.formats.params.options import is_chatter, is_option, only_configures, parameter_in_chatter, read_options
from thetatune.formats.params.problems import ParamFileError, Problem
from thetatune.formats.params.results import read_result
from thetatune.formats.params.table import read_table
from thetatune.formats.quoting import naming
from thetatune.parameters import Parameter

__all__ = ["ParamFile", "ParamFileError", "Problem", "only_configures", "read_params", "read_params_file"]

MAX_FILE_BYTES = 64 * 2**20
MAX_LINES = 2_000_000  # the most parameters, as indented JSON

_DOCUMENTS = ("PK\x03\x04", "%PDF-", "{\\rtf")


@dataclass(frozen=True)
class ParamFile:
    parameters: list[Parameter]
    format: str
    warnings: list[str]


def read_params(data: bytes | str, source: str = "params") -> ParamFile:
    """Raises ParamFileError with every problem in the file."""
    if len(data) > MAX_FILE_BYTES:
        raise _refusal(source, f"is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a parameter file.")
    text, code_page = (data, None) if isinstance(data, str) else decode(data)
    text = text.rstrip("\0")
    if text.startswith(_DOCUMENTS) or "\0" in text:
        raise _refusal(source, "is not plain text, or mixes encodings. Save it as text or CSV, in UTF-8.")
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise _refusal(source, f"has more than {MAX_LINES:,} lines, the limit for a parameter file.")

    entries = Entries(source)
    if is_json(text):
        read_json(text, entries)
    else:
        _read_lines(text, entries)
    if entries.problems:
        raise ParamFileError(source, entries.problems)
    if entries.form is None:
        remarks = [Problem(None, remark.removeprefix(f"{source}: ")) for remark in entries.warnings]
        empty = Problem(
            None, "has no parameters. Write a line for each, such as: Margin, int, 240, 100, 400, 15, 0.002"
        )
        raise ParamFileError(source, [empty, *remarks])

    parameters = entries.parameters
    if code_page and (guessed := [p.name for p in parameters if not p.name.isascii()]):
        entries.note(f"it is not UTF-8, and was read as {code_page}. Check the spelling of {naming(guessed)}.")
    if all(p.c_end == 0 for p in parameters):
        entries.note("every c_end is 0, which holds a parameter at its start, so there is nothing to tune.")
    return ParamFile(parameters, str(entries.form), entries.warnings)


def read_params_file(path: Path) -> ParamFile:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise _refusal(str(path), f"can't be read: {error.strerror}.") from None
    return read_params(data, str(path))


def _refusal(source: str, message: str) -> ParamFileError:
    return ParamFileError(source, [Problem(None, message)])


def _read_lines(text: str, entries: Entries) -> None:
    rows: list[Line] = []
    options: list[Line] = []
    for line in clean_lines(text, entries.problems):
        if line.is_comment:
            rows.append(line)
        elif is_option(line.text) and len(line.text) <= 20 * MAX_LINE_LENGTH:  # a combo may list very many choices
            options.append(line)
        elif len(line.text) > MAX_LINE_LENGTH:
            rows.append(line)
        elif is_chatter(line.text):
            if said := parameter_in_chatter(line):
                rows.append(said)
        elif not read_result(line, entries):
            rows.append(line)
    read_table(rows, entries)
    read_options(options, entries)
