"""Read a tune's results. `param: X, best: …` can start another tune; a bare setting has no bounds and is refused."""

import re

from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.fields import Field, field_named
from thetatune.formats.params.lines import Line
from thetatune.formats.quoting import quoted

_RESULT = re.compile(r"\s*param:\s*(.*?),\s*(best:.*)", re.IGNORECASE)
_PART = re.compile(r"\s*(\w+)[:\s]\s*(\S+)\s*")
_SETTING = re.compile(r"""\s*(?:setoption\s+name\s+(.+?)\s+value\s|['"]?option\.([^=]+)=)""", re.IGNORECASE)
_SCHEDULE = re.compile(r"\s*iter: *\d+, *A: *[\d.]+, *alpha\b", re.IGNORECASE)  # stands above fishtest's results
_CURRENT_GAINS = ("a", "c", "r")  # fishtest prints them, but they say nothing of where a new run should end


def read_result(line: Line, collector: ParameterCollector) -> bool:
    """Read the line if it is a tune's result, and return whether it was."""
    if _SCHEDULE.match(line.text):
        return True
    if setting := _SETTING.match(line.text):
        name = quoted(setting[1] or setting[2])
        collector.refuse(line.number, f"{name} has a value but no bounds. Export the run as openbench instead.")
        return True
    if (result := _RESULT.match(line.text)) is None:
        return False
    fields = {Field.NAME: result[1].strip()}
    for text in result[2].rstrip(", \t").split(","):
        part = _PART.fullmatch(text)
        if part and (field := field_named(part[1])) and field not in fields:
            fields[field] = part[2]
        elif not part or part[1].lower() not in _CURRENT_GAINS:
            fix = "Write param: NAME, best: 5, min: 0, max: 10."
            collector.refuse(line.number, f"{quoted(result[1])} has {quoted(text.strip())}, which can't be read. {fix}")
            return True
    collector.add(line.number, FileFormat.STOCKFISH, fields)
    return True
