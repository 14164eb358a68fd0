"""Plain text for a terminal or a pipe. Users' text is never read as markup, and its control characters are removed."""

import json
import shutil
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python
from rich.cells import cell_len

from thetatune.errors import ThetatuneError
from thetatune.parameters import UNPRINTABLE
from thetatune_cli.terminal.shell_quoting import shell_line


def sanitise(text: str) -> str:
    """Replace control characters, so that a name or an engine's output can't move the cursor or set the title."""
    return "\n".join(UNPRINTABLE.sub(" ", line) for line in text.split("\n"))


def print_data(text: str) -> None:
    """Print data on standard output."""
    print(sanitise(text))


def print_note(text: str) -> None:
    """Print a message for the user on standard error."""
    sys.stdout.flush()
    print(sanitise(text), file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(to_jsonable_python(value)))


def print_result(as_json: bool, value: Any, text: str) -> None:
    """Print a command's result: `value` with --json, and otherwise `text`."""
    if as_json:
        print_json(value)
    else:
        print_data(text)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a table without truncating any cell. Start a heading with ">" to align its column to the right."""
    lines = [[heading.removeprefix(">") for heading in headings]]
    lines += [["" if cell is None else UNPRINTABLE.sub(" ", str(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(cell: str, heading: str, width: int) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if heading.startswith(">") else cell + gap

    return "\n".join("  ".join(map(padded, line, headings, widths)).rstrip() for line in lines)


def format_time(at: datetime | None) -> str:
    """Format a time in the local time zone, to the minute."""
    return at.astimezone().strftime("%Y-%m-%d %H:%M") if at else ""


def command_line(*arguments: object) -> str:
    """A `thetatune` command that can be pasted into the user's shell."""
    return shell_line([*_program(), *map(str, arguments)])


def _program() -> list[str]:
    """The words that start this program. It may not be on the PATH, as under `make demo`."""
    started = Path(sys.argv[0])
    if started.stem != "thetatune":
        return [sys.executable, "-m", "thetatune_cli"]
    on_path = shutil.which("thetatune")
    return ["thetatune" if on_path and started.exists() and started.samefile(on_path) else sys.argv[0]]


def write_new_file(path: Path, text: str, remedy: str, replace: bool = False) -> None:
    """`remedy` says what to do if the file exists already."""
    try:
        if replace:
            path.unlink(missing_ok=True)  # a link is replaced, and what it points to stays
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ThetatuneError(f"{path} already exists. {remedy}") from None
    except OSError as error:
        raise ThetatuneError(f"{path} can't be written: {error.strerror}.") from None
