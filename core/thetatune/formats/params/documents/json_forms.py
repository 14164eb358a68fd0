"""Read parameters from JSON: thetatune's export, a run from the API, or weather-factory's configuration."""

import json
import re
from collections.abc import Iterator
from typing import Any

from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.documents import loose_json
from thetatune.formats.params.documents.loose_json import Document, JsonObject
from thetatune.formats.params.fields import DIRECT_GAINS_MESSAGE, Field, field_named
from thetatune.formats.params.lines import Line, clean_lines, split_lines
from thetatune.formats.params.table import looks_like_a_parameter
from thetatune.formats.quoting import quoted

_KEY = re.compile(r"""["'“‘]\w++["'”’]\s*+:|\{\s*+\w++\s*+:""")
_OPENING = re.compile(r"""\s*(?:[{\[]\s*(?:$|[{"'}]|\w+\s*:)|["'][^"']*["']\s*:)""")
_CLOSING = re.compile(r"[}\]][\s,;]*$")
_LISTS = ("params", "parameters", "uci_params")  # the last is in weather-factory's saved state
_REMARKS = ("comment", "description")
_OPTIONAL = {Field.TYPE, Field.C_END, Field.R_END}
_DIRECT = {"c": Field.C_END, "a": Field.R_END, "a_end": Field.R_END}
_SHAPE = 'Write {"params": [{"name": "A", "type": "int", "start": 5, "min": 0, "max": 10}]}.'


def is_json(text: str) -> bool:
    """Whether the text has a JSON key outside any comment."""
    return _KEY.search(text) is not None and any(
        _KEY.search(re.split("#|//", line, maxsplit=1)[0]) for line in split_lines(text)
    )


def read_json(text: str, collector: ParameterCollector) -> None:
    if (document := _parse(text, collector)) is None:
        return
    if document.is_truncated:
        collector.note("the JSON stops before its last bracket. Check that no parameter is missing from the end.")
    for value in document.values:
        for name, entry in _entries(value):
            if isinstance(entry, JsonObject):
                form = FileFormat.JSON if entry.get("min_value") is None else FileFormat.WEATHER_FACTORY
                add_entry(name, entry, collector, form)
            else:
                line = value.line if isinstance(value, JsonObject) else None
                collector.refuse(line, f"{quoted(name or str(entry))} has no start, min and max. {_SHAPE}")


def _parse(text: str, collector: ParameterCollector) -> Document | None:
    try:
        try:  # try the text as it is first, so that a name keeps every character
            return loose_json.parse("\n".join(split_lines(text.removeprefix("\ufeff"))))
        except json.JSONDecodeError:
            return loose_json.parse(_without_prose(list(clean_lines(text, collector.problems)), collector))
    except json.JSONDecodeError as error:
        found = split_lines(text)[error.lineno - 1].strip()
        collector.refuse(error.lineno, f"the JSON is broken at {quoted(found, 60)}: {error.msg.removesuffix(' at')}.")
    except RecursionError:
        collector.refuse(None, f"the JSON is nested too deeply. {_SHAPE}")
    return None


def _without_prose(lines: list[Line], collector: ParameterCollector) -> str:
    lines = [line for line in lines if not line.is_comment]
    first = next((at for at, line in enumerate(lines) if _OPENING.match(line.text)), 0)
    ends = (
        at for at in reversed(range(len(lines))) if _CLOSING.search(lines[at].text[-200:]) or '":' in lines[at].text
    )
    last = next(ends, len(lines))
    for line in lines[:first] + lines[last + 1 :]:
        if looks_like_a_parameter(line.text):
            collector.refuse(line.number, f"{quoted(line.text)} is outside the JSON. Move it in, or remove it.")
    pieces, reached = [], 1
    for line in lines[first : last + 1]:
        pieces += ["\n" * (line.number - reached), line.text]
        reached = line.number
    return "".join(pieces).rstrip("; ")


def _entries(value: Any) -> Iterator[tuple[str | None, Any]]:
    """Each value that is in a parameter's place, with its key if it is in a mapping."""
    if isinstance(value, list):
        yield from ((None, entry) for entry in value)
    elif not isinstance(value, JsonObject):
        yield None, value
    elif lists := [inner for key, inner in value.members if key in _LISTS and _holds_entries(inner)]:
        for inner in lists:
            yield from _entries(inner)
        if value.get("max") is not None:  # a misplaced bracket has spilled a parameter into the outer object
            yield None, value
    elif isinstance(value.get("name"), str) and value.get("params") is None:
        yield None, value
    else:
        yield from ((key, entry) for key, entry in value.members)


def _holds_entries(value: Any) -> bool:
    if isinstance(value, JsonObject):
        return all(isinstance(inner, JsonObject) for _, inner in value.members)
    return isinstance(value, list)


def add_entry(key: str | None, entry: JsonObject, collector: ParameterCollector, form: FileFormat) -> None:
    fields = {} if key is None else {Field.NAME: key}
    name = quoted(str(key or entry.get("name") or "?"))
    given = {field_named(label) for label, value in entry.members if value is not None}
    known = len(collector.problems)
    for label, value in entry.members:
        field = field_named(label)
        if value is None or label in _REMARKS:
            continue
        if field is None:
            if label in _DIRECT:
                if _DIRECT[label] not in given:
                    collector.refuse(entry.line, f"{name} gives {label}. {DIRECT_GAINS_MESSAGE}")
            elif not given >= _OPTIONAL:  # it may be one of them, misspelt
                usual = "name, type, start, min, max, c_end and r_end"
                collector.refuse(entry.line, f"{name} has the unknown field {quoted(label)}. The fields are {usual}.")
        elif not isinstance(value, str):
            collector.refuse(entry.line, f"{name} has a {quoted(label)} that is no number or text. {_SHAPE}")
        elif fields.setdefault(field, value) != value:
            collector.refuse(entry.line, f"{name} gives its {field} twice. Keep one of the two.")
    if len(collector.problems) > known:
        return
    if entry.get("step") is not None:
        collector.note("each step is taken as c_end, the probe's half-width at the end of the run.")
    collector.add(entry.line, form, fields)
