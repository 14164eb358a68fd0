"""One page of a long list."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Query

PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]


@dataclass(frozen=True)
class Paging:
    number: int  # from 1
    size: int
    total: int

    @classmethod
    def nearest(cls, number: int, size: int, total: int) -> "Paging":
        """A page past the end is the last one."""
        return cls(min(number, max(1, -(-total // size))), size, total)

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size

    @property
    def end(self) -> int:
        return min(self.offset + self.size, self.total)
