"""The command that starts an engine, parsed from the text of `--engine`."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune_worker.system.sandbox.confinement import Confinement

_GAME_FOLDERS = ("/usr/games", "/usr/local/games")  # Debian installs engines here, outside root's PATH


@dataclass(frozen=True)
class EngineCommand:
    path: Path
    arguments: tuple[str, ...] = ()
    folder: Path | None = None  # the engine's working folder; by default the worker's
    confinement: Confinement | None = field(default=None, repr=False)  # for an engine that a server supplied

    @classmethod
    def parse(cls, text: str, folder: Path | None = None, noun: str = "engine") -> "EngineCommand":
        """Parse a path or a program's name, with optional arguments quoted as for a shell. No shell is run."""
        if folder is not None:
            folder = Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111  (Path's raises for an unknown user)
            if not os.path.isdir(folder):  # noqa: PTH112  (Path's raises for a name that is too long)
                raise ThetatuneError(f"{folder}: there is no such folder for the {noun} to work in.")
        if not text.strip() or "\0" in text:
            raise ThetatuneError(f"Give the {noun}'s path or name.")
        program, *arguments = [text] if _find(text, folder) else _split(text, folder, noun)
        path = _find(program, folder)
        if path is None:
            raise ThetatuneError(f"{text}: there is no such {noun}. Give its path, or the name of a program on PATH.")
        if path.is_dir():
            raise ThetatuneError(f"{path} is a folder. Give the {noun}'s own file.")
        if not os.access(path, os.X_OK):
            raise ThetatuneError(
                f"{path} is not executable. If it is the {noun}, run: chmod +x {shlex.quote(str(path))}"
            )
        if folder is None and any(not Path(word).is_absolute() and os.path.exists(word) for word in arguments):  # noqa: PTH110
            folder = Path.cwd()  # so that "python engine.py" can be remembered, and resumed from elsewhere
        return cls(path, tuple(arguments), folder)

    @property
    def argv(self) -> list[str]:
        return [str(self.path), *self.arguments]

    def sandbox_hint(self, output: str) -> str:
        return self.confinement.hint(output) if self.confinement else ""

    def __str__(self) -> str:
        if not self.arguments:
            return str(self.path)
        return subprocess.list2cmdline(self.argv) if sys.platform == "win32" else shlex.join(self.argv)


def _split(text: str, folder: Path | None, noun: str) -> list[str]:
    """Split a command into words. An apostrophe is a quote in a POSIX shell, but a letter on Windows and in names."""
    readings = []
    for quotes in ('"', "\"'") if sys.platform == "win32" else ("\"'", '"'):
        words = shlex.shlex(text, posix=True)
        words.whitespace_split, words.commenters, words.quotes = True, "", quotes
        if sys.platform == "win32":
            words.escape = ""  # a backslash separates folders there
        with suppress(ValueError):
            readings.append(list(words))
    found = next((words for words in readings if _find(words[0], folder)), None)
    if not found and len(readings) < 2:
        raise ThetatuneError(f"{text}: there is no such {noun}, and as a command it has an open quote.")
    return found or readings[0]


def _find(program: str, folder: Path | None) -> Path | None:
    """Look in the current folder, then the engine's, then on PATH. An executable file beats one that isn't."""
    if not program:
        return None
    given = os.path.expanduser(program)  # noqa: PTH111
    nearby = [str(place / given) for place in (Path.cwd(), folder) if place is not None]
    if sys.platform == "win32":  # before Python 3.12, `which` adds no suffix to a path
        suffixes = [*os.environ.get("PATHEXT", ".EXE").lower().split(os.pathsep), ""]
        nearby = [path + suffix for path in nearby for suffix in (["", *suffixes] if Path(path).suffix else suffixes)]
    on_path = os.pathsep.join([os.environ.get("PATH", os.defpath), *_GAME_FOLDERS])
    candidates = [
        *map(shutil.which, nearby),
        shutil.which(given, path=on_path),
        *filter(os.path.exists, nearby),
    ]
    # Don't resolve symlinks: a virtual environment's python is one, and finds its packages by the link's location.
    return next((Path(found).absolute() for found in candidates if found), None)
