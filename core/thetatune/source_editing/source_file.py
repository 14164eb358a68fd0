"""A source file as text that encodes back to exactly its bytes."""

import re
from array import array
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath

from thetatune.errors import ThetatuneError
from thetatune.formats.encodings import wide_encoding

# Files that hold values and no code. An engine may read or embed one, or it may be left over from a tune.
DATA_SUFFIXES = (".txt", ".csv", ".json", ".toml", ".yaml", ".yml", ".ini", ".cfg")

_LINE_END = re.compile(r"\r\n?|\n")


@dataclass(frozen=True)
class SourceFile:
    name: str
    text: str  # with its byte order mark and its line ends
    encoding: str

    @classmethod
    def decode(cls, name: str, data: bytes) -> "SourceFile":
        """Code and numbers are ASCII, so a legacy code page needn't be known: its bytes are carried as they are."""
        encoding = wide_encoding(data) or "utf-8"
        try:
            text = data.decode(encoding, _error_handler(encoding))
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise ThetatuneError(f"{name} is not a text file. Give the engine's source files.")
        return cls(name, text, encoding)

    def encode(self) -> bytes:
        return self.text.encode(self.encoding, _error_handler(self.encoding))

    @cached_property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    @property
    def is_data(self) -> bool:
        return self.suffix in DATA_SUFFIXES

    def line_of(self, offset: int) -> int:
        return 1 + bisect_right(self._line_ends, offset)

    @cached_property
    def _line_ends(self) -> "array[int]":
        return array("L", map(re.Match.end, _LINE_END.finditer(self.text)))

    def edited(self, replacements: list[tuple[int, int, str]]) -> "SourceFile":
        """The file with each (start, end, text) replaced. They must not overlap."""
        pieces, reached = [], 0
        for start, end, text in sorted(replacements):
            pieces += [self.text[reached:start], text]
            reached = end
        return replace(self, text="".join([*pieces, self.text[reached:]]))


def _error_handler(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"
