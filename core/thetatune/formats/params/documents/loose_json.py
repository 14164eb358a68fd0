"""Parse JSON as people paste it: a fragment, or with comments, spare commas or Python's quotes.

Each object records its line number, for error messages.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

_TOKEN = re.compile(
    r"""(?P<kept> (?: "(?:[^"\\\n]|\\.)*+" | [:\d\s.+-]++ | (?<=\d)[eE] | ,(?=\s*+["{]) )++ )
      | '(?P<single> [^'"\\\n]*+ )'
      | (?P<comment> (?://|\#)[^\n]*+ | /\*(?s:.*?)(?:\*/|\Z) )
      | (?P<key> [^\W\d]\w*+ )(?=\s*+:)
      | \w++
      | "[^\n]*+
      | (?s:.)""",
    re.VERBOSE,
)
_STARTS_WITH_A_KEY = re.compile(r"""\s*+(?:"[^"\n]*+"|'[^'\n]*+'|\w++)\s*+:""")
_CLOSERS = {"{": "}", "[": "]"}


@dataclass(frozen=True, slots=True)
class JsonObject:
    line: int
    members: list[tuple[str, Any]]  # a dict would hide a repeated key

    def get(self, key: str) -> Any:
        return next((value for name, value in self.members if name == key), None)


@dataclass(frozen=True)
class Document:
    values: list[Any]  # numbers are left as text, to be read like those of any other file
    is_truncated: bool


def parse(text: str) -> Document:
    """Raises json.JSONDecodeError, with the line that it has in `text`."""
    is_fragment = _STARTS_WITH_A_KEY.match(text) is not None
    strict, unclosed = _made_strict("{" + text if is_fragment else text)
    values = json.loads(f"[{strict}]", object_pairs_hook=_object, parse_int=str, parse_float=str, parse_constant=str)
    return Document(values, unclosed > is_fragment)


def _object(members: list[tuple[str, Any]]) -> JsonObject:
    return JsonObject(int(members[0][1]), members[1:])


def _made_strict(text: str) -> tuple[str, int]:
    """Return strict JSON, and the number of brackets that were left open.

    Lines keep their numbers, and each object gains a first member that holds its line number.
    """
    pieces: list[str] = []
    open_brackets: list[str] = []
    line = 1
    last = -1  # the latest piece that is not blank
    comma_is_due = False
    for token in _TOKEN.finditer(text):
        piece = token[0]
        breaks = piece.count("\n")
        if token["comment"] or piece.isspace():
            pieces.append("\n" * breaks)
            line += breaks
            continue
        if piece in ("}", "]"):
            if not open_brackets:
                continue  # the end of what a fragment was cut from
            open_brackets.pop()
            _drop_comma(pieces, last)
        elif comma_is_due and not piece.lstrip().startswith(","):
            pieces.append(",")
        comma_is_due = piece in ("{", "}", "]")
        if piece in _CLOSERS:
            open_brackets.append(piece)
        if piece == "{":
            piece = f'{{"":{line}'
        elif token.lastgroup in ("single", "key"):
            piece = f'"{token[token.lastgroup]}"'
        last = len(pieces)
        pieces.append(piece)
        line += breaks
    _drop_comma(pieces, last)
    # Close only the brackets around the list of parameters. A parameter that is itself truncated would be misread.
    closers = "".join(_CLOSERS[bracket] for bracket in reversed(open_brackets))
    is_between_parameters = next((piece for piece in reversed(pieces) if piece.strip()), "") in ("}", "]")
    return "".join(pieces) + (closers if is_between_parameters else ""), len(open_brackets)


def _drop_comma(pieces: list[str], last: int) -> None:
    if last >= 0 and pieces[last] == ",":
        pieces[last] = ""
