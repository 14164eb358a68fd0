"""A source file as text that encodes back to exactly its bytes."""

import difflib
import re
from dataclasses import dataclass, replace
from pathlib import PurePath

from thetatune.errors import ThetatuneError
from thetatune.formats.encodings import wide_encoding

_LINE = re.compile(r"[^\r\n]*+(?:\r\n|[\r\n])|[^\r\n]++")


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

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    def line_of(self, offset: int) -> int:
        feeds, returns, both = (self.text.count(end, 0, offset) for end in ("\n", "\r", "\r\n"))
        return 1 + feeds + returns - both

    def edited(self, replacements: list[tuple[int, int, str]]) -> "SourceFile":
        """The file with each (start, end, text) replaced. They must not overlap."""
        pieces, reached = [], 0
        for start, end, text in sorted(replacements):
            pieces += [self.text[reached:start], text]
            reached = end
        return replace(self, text="".join(pieces) + self.text[reached:])

    def diff(self, after: "SourceFile") -> str:
        """A unified diff, as git writes one."""
        name = PurePath(self.name).as_posix().lstrip("/")
        lines = difflib.unified_diff(_LINE.findall(self.text), _LINE.findall(after.text), f"a/{name}", f"b/{name}")
        return "".join(map(_ended, lines))


def _error_handler(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _ended(line: str) -> str:
    if line.endswith("\n"):
        return line
    return f"{line}\n" if line.endswith("\r") else f"{line}\n\\ No newline at end of file\n"
