"""Read parameters from TOML: a table for each, named by its key or by a `name` in it."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from thetatune.formats.params.collector import FileFormat, ParameterCollector
from thetatune.formats.params.documents.json_forms import add_entry
from thetatune.formats.params.documents.loose_json import JsonObject
from thetatune.formats.params.fields import NUMBERS, Field, field_named
from thetatune.formats.params.lines import clean_lines, split_lines
from thetatune.formats.quoting import quoted

_BOUND = re.compile(r"""(?<![^\s{,."'])(?:min|max|lo|hi|upper)\w{0,8}["']?\s*+=""", re.IGNORECASE)
_MAX_CHARACTERS = 2**20  # tomllib is slow, and a file that is written by hand is far smaller
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""")  # quadratic there
_LISTS = ("params", "parameters", "param", "parameter", "spsa", "tune", "options")
_SHAPE = "Write Razor = { start = 240, min = 100, max = 400 }."


def parse_toml(text: str) -> dict[str, Any] | None:
    """The document, if the text is TOML that has a bound in it."""
    if len(text) > _MAX_CHARACTERS or "=" not in text or not _BOUND.search(text):
        return None
    as_it_is = "\n".join(split_lines(text.removeprefix("\ufeff")))
    return _loads(as_it_is) or _loads("\n".join(line.text for line in clean_lines(text, []) if not line.is_comment))


def _loads(text: str) -> dict[str, Any] | None:
    try:
        return None if _DEEP_KEY.search(text) else tomllib.loads(text)
    except (ValueError, RecursionError):
        return None


def read_toml(document: dict[str, Any], text: str, collector: ParameterCollector) -> None:
    at, line = 0, 1
    text = "\n".join(split_lines(text))
    for key, table in _tables(None, document):
        name = str(table.get("name", key)) if isinstance(table, dict) else str(key)
        if (found := text.find(name, at, at + 2000)) >= 0:  # tomllib keeps the order, but gives no line numbers
            at, line = found + len(name), line + text.count("\n", at, found)
        if isinstance(table, dict):
            members = [(label, _as_in_json(value)) for label, value in table.items()]
            add_entry(None if "name" in table else key, JsonObject(line, members), collector, FileFormat.TOML)
        else:
            collector.refuse(line, f"{quoted(name)} in this TOML has no start, min and max. {_SHAPE}")


def _tables(key: str | None, value: Any) -> Iterator[tuple[str | None, Any]]:
    """Each value that is in a parameter's place. Tables that only group parameters are entered."""
    if isinstance(value, list) and all(isinstance(inner, dict) for inner in value):
        for inner in value:
            yield from _tables(None, inner)
    elif not isinstance(value, dict) or _is_a_parameter(value):
        yield key, value
    else:
        lists = {name: inner for name, inner in value.items() if name in _LISTS and isinstance(inner, dict | list)}
        for name, inner in (lists or value).items():
            yield from _tables(name, inner)


def _is_a_parameter(table: dict[str, Any]) -> bool:
    numbers = (label for label, value in table.items() if not isinstance(value, dict | list))
    return any(field_named(label) in (*NUMBERS, Field.VALUE) for label in numbers)


def _as_in_json(value: Any) -> Any:
    """Numbers become text, to be read like those of any other file."""
    return repr(value) if type(value) in (int, float) else value
