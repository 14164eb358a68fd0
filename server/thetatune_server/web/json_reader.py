"""Reads a JSON document one value at a time, so that its size costs no memory."""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from thetatune_server.errors import Invalid, TooLarge

MAX_VALUE_LENGTH = 12 << 20  # enough for a result with two fault records of 100,000 parameters
MAX_VALUE_ITEMS = 500_000
_FIRST_READ, _LARGEST_READ = 1 << 16, 1 << 20
_LOOKAHEAD = 16  # a number, a word or an escape that is this near the buffer's end may have been cut
_SPACE = re.compile(r"[ \t\r\n]*")
_decoder = json.JSONDecoder()


class JsonReader:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._buffer = ""
        self._at = 0
        self._dropped = 0

    @property
    def position(self) -> int:
        return self._dropped + self._at

    def peek(self) -> str:
        """The next character that isn't white space, or "" at the end."""
        while True:
            if space := _SPACE.match(self._buffer, self._at):
                self._at = space.end()
            if self._at < len(self._buffer) or not self._read_more():
                return self._buffer[self._at : self._at + 1]

    def value(self) -> Any:
        self.peek()
        at_end = False
        while True:
            try:
                value, end = _decoder.raw_decode(self._buffer, self._at)
                if at_end or not isinstance(value, int | float) or end < len(self._buffer) - _LOOKAHEAD:
                    self._at = end
                    return value
            except RecursionError:
                raise Invalid("it is nested too deeply.", field="body") from None
            except json.JSONDecodeError as error:
                if at_end or (error.pos < len(self._buffer) - _LOOKAHEAD and "Unterminated" not in error.msg):
                    self._at = error.pos
                    raise self._not_json(error.msg) from None
            except ValueError:
                raise self._not_json("Too many digits") from None
            at_end = not self._read_more()

    def keys(self) -> Iterator[str]:
        """The keys of an object. The caller must read each key's value before it asks for the next."""
        for _ in self._members("{", "}"):
            if self.peek() != '"':
                raise self._not_json("Expecting a key")
            key = self.value()
            self._expect(":")
            yield key

    def elements(self) -> Iterator[Any]:
        return (self.value() for _ in self._members("[", "]"))

    def finish(self) -> None:
        if self.peek():
            raise self._not_json("Extra data")

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self._at += 1
                yield
        self._expect(closing)

    def _expect(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._not_json(f"Expecting {mark!r}")
        self._at += 1

    def _read_more(self) -> bool:
        self._dropped, self._buffer, self._at = self.position, self._buffer[self._at :], 0
        if len(self._buffer) > MAX_VALUE_LENGTH or sum(map(self._buffer.count, ",[{")) > MAX_VALUE_ITEMS:
            raise TooLarge("one of its entries is larger than any result can be.", field="body")
        try:
            more = self._file.read(min(max(len(self._buffer), _FIRST_READ), _LARGEST_READ))
        except UnicodeError:
            raise self._not_json("Not UTF-8") from None
        self._buffer += more
        return bool(more)

    def _not_json(self, cause: str) -> Invalid:
        return Invalid(f"this is not JSON ({cause}, near character {self.position:,}).", field="body")
