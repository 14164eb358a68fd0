"""A patch, as git writes one, between two texts that have the same number of lines. It takes linear time."""

import re
from collections.abc import Iterator
from itertools import groupby

_LINE = re.compile(r"[^\n]*+\n|[^\n]++")  # to git, a lone carriage return ends no line
_CONTEXT = 3  # lines


def unified_diff(path: str, before: str, after: str) -> str:
    shown: set[int] = set()
    for number, old, new in _line_pairs(before, after):
        if old != new:
            shown.update(range(number - _CONTEXT, number + _CONTEXT + 1))
    lines = [line for line in _line_pairs(before, after) if line[0] in shown]
    first, second, end = _quoted(f"a/{path}"), _quoted(f"b/{path}"), "\t" * (" " in path)
    pieces = [f"diff --git {first} {second}\n--- {first}{end}\n+++ {second}{end}\n"]
    for _, adjacent in groupby(enumerate(lines), lambda entry: entry[1][0] - entry[0]):
        hunk = [line for _, line in adjacent]
        extent = f"{hunk[0][0]},{len(hunk)}".removesuffix(",1")
        pieces.append(f"@@ -{extent} +{extent} @@\n")
        for is_kept, alike in groupby(hunk, lambda line: line[1] == line[2]):
            _, olds, news = zip(*alike, strict=True)
            pieces += _marked(" ", olds) if is_kept else [*_marked("-", olds), *_marked("+", news)]
    return "".join(pieces)


def _line_pairs(before: str, after: str) -> Iterator[tuple[int, str, str]]:
    pairs = zip(_LINE.finditer(before), _LINE.finditer(after), strict=True)
    return ((number, old[0], new[0]) for number, (old, new) in enumerate(pairs, start=1))


def _marked(mark: str, lines: tuple[str, ...]) -> list[str]:
    return [mark + line + "\n\\ No newline at end of file\n" * (not line.endswith("\n")) for line in lines]


def _quoted(path: str) -> str:
    escaped = re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\{ord(found[0]):03o}", path)
    return path if escaped == path else f'"{escaped}"'
