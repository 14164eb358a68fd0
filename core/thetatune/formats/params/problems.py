"""What is wrong with a parameter file."""

from dataclasses import dataclass

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import list_problems

MAX_SHOWN = 200


@dataclass(frozen=True)
class Problem:
    line: int | None  # none for the file as a whole
    message: str

    def at(self, source: str) -> str:
        return f"{source}: {self.message}" if self.line is None else f"{source}, line {self.line}: {self.message}"


class ParamFileError(ThetatuneError):
    """Every problem in a file, a line for each."""

    def __init__(self, source: str, problems: list[Problem]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.line or 0)
        super().__init__(list_problems([problem.at(source) for problem in self.problems], MAX_SHOWN))
