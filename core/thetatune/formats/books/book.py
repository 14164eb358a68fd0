"""A book in memory: one block of text, and where each position ends in it."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, islice
from typing import overload


class Positions:
    """A compact list of FENs: their characters plus four bytes each. A list of strings would take twice that."""

    def __init__(self, fens: Iterable[str] = ()) -> None:
        self._text = bytearray()
        self._offsets = array("I", [0])
        self.extend(list(fens))

    def extend(self, fens: Sequence[str]) -> None:
        self._offsets.extend(islice(accumulate(map(len, fens), initial=len(self._text)), 1, None))
        self._text += "".join(fens).encode("ascii")

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> str:
        if index < 0 and (index := index + len(self)) < 0:
            raise IndexError("the book has no such position")
        return self._text[self._offsets[index] : self._offsets[index + 1]].decode()

    def lines(self, indexes: Iterable[int]) -> bytes:
        """These positions, with a newline between them."""
        text, offsets = self._text, self._offsets
        return b"\n".join([text[offsets[index] : offsets[index + 1]] for index in indexes])


@dataclass(frozen=True, eq=False)
class Book(Sequence[str]):
    """Playable positions as FENs with both move counters, in the order of their file."""

    positions: Positions = field(repr=False)
    sha256: str  # as `book_sha256` gives it
    variant: str
    chess960: bool
    format: str = "epd"
    warnings: tuple[str, ...] = ()  # each begins with the file's name

    def __len__(self) -> int:
        return len(self.positions)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self.positions[i] for i in range(len(self))[index]]
        return self.positions[index]

    def __iter__(self) -> Iterator[str]:
        return map(self.positions.__getitem__, range(len(self)))
