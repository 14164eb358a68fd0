"""An engine's `option` lines, and which of them are worth tuning."""

import re

from thetatune.formats.params.cells import best_cells
from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.fields import NUMBERS, TYPES, Field
from thetatune.formats.params.lines import Line
from thetatune.formats.params.numerals import is_numeral
from thetatune.formats.quoting import list_names, quoted
from thetatune.parameters import ParameterType

_OPTION = re.compile(r"(?<![\w\"])option\s+name\s", re.IGNORECASE)
_KINDS = "|".join(("check", "combo", "button", "string", *TYPES))  # tuning builds also declare `float` and `int`
_TYPE = re.compile(rf"\stype\s+({_KINDS})(?=\s+(?:default|min|max|var)\b|\s*$)", re.IGNORECASE)
_SETTING = re.compile(r"\s(default|min|max)\s+(?!min\b|max\b)(\S+)", re.IGNORECASE)
_UCI_OUTPUT = re.compile(
    r"""(?: (?=[^>)]*+.) .{0,80}? (?: > | \): ) [ ] )? \s*  # what a GUI's log puts before each line
        (?: (?:uci|uciok|isready|readyok|quit) \s*$ | id[ ](?:name|author)[ ] | info[ ]depth[ ]\d )
      | \s* info[ ]string[ ]""",
    re.VERBOSE,
)
_INFO_STRING = re.compile(r"\s*info string ")
_FRACTION = re.compile(r"0?[.,]\d|[\d.]+[eE]-")  # matches an r_end, but not the size of a network's last layer
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")

# Both match a name's words in lower case. The first matches anywhere; the second matches the whole name without spaces.
_CONFIGURING_WORDS = re.compile(
    r"^uci\b|^(own )?book\b|^debug\b|^log level$"
    r"|\b(threads|cores|cpus|numa|overhead|syzygy\w*|nalimov\w*|gaviota\w*|egtb|egbb|bitbases?|tablebases?)\b"
    r"|\b(hash|cache|memory)( table)?( size)?( mb)?$|\bmulti ?pv\b|\bsplit (depth|point)\b"
)
_CONFIGURING_NAMES = re.compile(
    r"(skill|strength|difficulty)(level)?|level|elo|limit(strength|elo|nps)|(analysis)?contempt|threadcount"
    r"|(pawn|eval)?hash(size|mb)?|ttsize|moveoverhead(ms)?|(time|move|lag)buffer|nodestime|slowmover"
    r"|min(imum)?thinkingtime|emergency(base|move)(time|horizon)|search(time|depth)|(depth|node|nodes|nps)limit"
    r"|random(ness|seed)?|seed|variety|verbosity|(mini|max)?batchsize|tbprobe(depth|limit)"
)


def only_configures(name: str) -> bool:
    """Whether an option sets the engine up, as Hash does, rather than shaping its play, as HashMoveBonus does."""
    words = _WORD_BREAK.sub(" ", name).lower().split()
    return bool(_CONFIGURING_WORDS.search(" ".join(words)) or _CONFIGURING_NAMES.fullmatch("".join(words)))


def is_option(text: str) -> bool:
    return _OPTION.search(text) is not None


def option_name(text: str) -> str:
    """The name in an `option` line."""
    declaration = " " + _OPTION.split(text, 1)[-1]
    return _TYPE.split(declaration, 1)[0].strip()


def is_uci_output(text: str) -> bool:
    """Whether the line is part of a UCI exchange other than an option, such as `id name` or `uciok`."""
    return _UCI_OUTPUT.match(text) is not None


def parameter_in_info_string(line: Line) -> Line | None:
    """The parameter line after `info string`, if there is one. Engines print other remarks with numbers there too."""
    if prefix := _INFO_STRING.match(line.text):
        said = line.text[prefix.end() :]
        cells = best_cells(said)
        if cells.is_typed or (cells.is_complete and _FRACTION.match(cells.rest[len(NUMBERS) - 1])):
            return Line(line.number, said)
    return None


def read_options(lines: list[Line], collector: ParameterCollector, keep_all: bool = False) -> None:
    """Read `option` lines. Call this after the other readers.

    A tuning build prints its parameter lines and then declares options with the same names. The parameter lines win.
    """
    declarations = [(line, text) for line in lines for text in _OPTION.split(line.text)[1:]]
    found = [(line, fields) for line, text in declarations if (fields := _declaration(line, f" {text}", collector))]
    for _, fields in found:
        if fields[Field.TYPE] == "float":
            collector.infer_float(fields[Field.NAME])
    left_out = []
    for line, fields in [(line, fields) for line, fields in found if fields[Field.NAME] not in collector]:
        if not keep_all and only_configures(fields[Field.NAME]):
            left_out.append(fields[Field.NAME])
        else:
            collector.add(line.number, FileFormat.UCI, fields)
    if left_out:
        collector.note(f"left out, since they only configure the engine: {list_names(left_out, 20)}.")


def _declaration(line: Line, text: str, collector: ParameterCollector) -> dict[Field, str] | None:
    if (declared := _TYPE.search(text)) is None:
        shape = "option name NAME type spin default 5 min 0 max 10"
        collector.refuse(line.number, f"the option {quoted(text.strip())} has no type that UCI knows. Write {shape}.")
        return None
    name, kind = " ".join(text[: declared.start()].split()), declared[1].lower()
    settings = _SETTING.findall(text, declared.end())
    fields = {Field.START if key.lower() == "default" else Field(key.lower()): value for key, value in settings}
    if kind == "string" and is_numeral(fields.get(Field.START, "")) and not only_configures(name):
        if Field.MIN in fields and Field.MAX in fields:
            return fields | {Field.NAME: name, Field.TYPE: "float"}
        if "." in fields[Field.START]:
            collector.infer_float(name)
        if name not in collector:
            fix = "To tune it, add a line with name, float, start, min, max, c_end, r_end."
            collector.warn("string", line.number, f"{quoted(name)} is left out, since it declares no bounds. {fix}")
    if kind not in TYPES:
        return None
    if len(settings) > len(fields) or re.search(r"\d", _SETTING.sub("", text[declared.end() :])):
        collector.refuse(line.number, f"{quoted(name)} has more than a default, a min and a max. Remove the rest.")
        return None
    is_decimal = TYPES[kind] is ParameterType.FLOAT or any(mark in value for value in fields.values() for mark in ".,")
    return fields | {Field.NAME: name, Field.TYPE: "float" if is_decimal else "int"}
