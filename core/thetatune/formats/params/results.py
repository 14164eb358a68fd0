"""Lines that hold a tune's results: `param: X, best: …`, which can start another, and bare settings, which can't."""

import re

from thetatune.formats.params.entries import Entries, Form
from thetatune.formats.params.fields import Field, field_named
from thetatune.formats.params.lines import Line
from thetatune.formats.quoting import quoted

_RESULT = re.compile(r"\s*param:\s*(.*?),\s*(best:.*)", re.IGNORECASE)
_PART = re.compile(r"\s*(\w+)[:\s]\s*(\S+)\s*")
_SETTING = re.compile(r"""\s*(?:setoption\s+name\s+(.+?)\s+value\s|['"]?option\.([^=]+)=)""", re.IGNORECASE)
_SCHEDULE = re.compile(r"\s*iter: *\d+, *A: *[\d.]+, *alpha\b", re.IGNORECASE)  # stands above fishtest's results
_GAINS_OF_THE_MOMENT = ("a", "c", "r")  # fishtest prints them, but they say nothing of where a new run should end


def read_result(line: Line, entries: Entries) -> bool:
    """Whether the line was one of these."""
    if _SCHEDULE.match(line.text):
        return True
    if setting := _SETTING.match(line.text):
        name = quoted(setting[1] or setting[2])
        entries.refuse(line.number, f"{name} has a value but no bounds. Export the run as openbench instead.")
        return True
    if (result := _RESULT.match(line.text)) is None:
        return False
    fields = {Field.NAME: result[1].strip()}
    for text in result[2].rstrip(", \t").split(","):
        part = _PART.fullmatch(text)
        if part and (field := field_named(part[1])) and field not in fields:
            fields[field] = part[2]
        elif not part or part[1].lower() not in _GAINS_OF_THE_MOMENT:
            fix = "Write param: NAME, best: 5, min: 0, max: 10."
            entries.refuse(line.number, f"{quoted(result[1])} has {quoted(text.strip())}, which can't be read. {fix}")
            return True
    entries.add(line.number, Form.STOCKFISH, fields)
    return True
