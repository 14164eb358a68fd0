"""Finds thetatune.toml, and checks all of it. Reading it opens no other file, runs nothing and contacts nobody."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thetatune.errors import ThetatuneError
from thetatune.formats.encodings import decode
from thetatune.formats.quoting import list_names, list_problems, quoted
from thetatune.protocol.run_state import RunKind
from thetatune_cli.project.keys import KEYS, KINDS, LIMITS

FILE_NAME = "thetatune.toml"
_MAX_BYTES = 65_536
_MOST_PROBLEMS = 10
_SECRET = re.compile("token|password|secret|notify", re.IGNORECASE)

Place = tuple[str, ...]  # a key, after the tables that it is in
Layer = dict[str, Any]  # the values of one table, by their keys


@dataclass(frozen=True)
class ProjectFile:
    path: Path
    server: str | None
    tables: dict[Place, Layer]

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def presets(self) -> list[str]:
        return [place[1] for place in self.tables if len(place) == 2]

    def layers(self, kind: RunKind, preset: str | None) -> list[Layer]:
        """The tables that apply to a launch. Each beats those before it."""
        return self._layers((), kind) + ([] if preset is None else self.preset_layers(kind, preset))

    def preset_layers(self, kind: RunKind, preset: str) -> list[Layer]:
        return self._layers(("presets", self.preset_named(preset)), kind)

    def _layers(self, place: Place, kind: RunKind) -> list[Layer]:
        within = ((*place, table) for table in (*KINDS[kind].reads_first, kind))
        return [self.tables.get(each, {}) for each in (place, *within)]

    def preset_named(self, given: str) -> str:
        similar = (name for name in self.presets if preset_name(name) == preset_name(given))
        if (name := given if given in self.presets else next(similar, None)) is None:
            known = f"It has {list_names(self.presets, 30)}." if self.presets else "Add one as [presets.NAME]."
            raise ThetatuneError(f"{self.path} has no preset {quoted(given)}. {known}")
        return name


def preset_name(title: str) -> str:
    """A name that needs no quotes: "SMP STC" becomes smp-stc."""
    return re.sub(r"[\W_]+", "-", title.lower()).strip("-") or title


def find_project_file() -> ProjectFile | None:
    """The nearest file, in the working folder or above."""
    if os.environ.get("THETATUNE_NO_CONFIG"):
        return None
    try:
        here = Path.cwd()
    except OSError:  # the folder has been deleted
        return None
    # Path.is_file raises in a folder that can't be searched.
    path = next(filter(os.path.isfile, (folder / FILE_NAME for folder in (here, *here.parents))), None)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise ThetatuneError(f"{path} is too large: it may have up to {_MAX_BYTES:,} bytes.")
    return parse_project_file(decode(content)[0].removeprefix("\ufeff"), path)


def project_with_presets(flag: str) -> ProjectFile:
    """The nearest file, for a flag that names a preset."""
    if (project := find_project_file()) is None:
        raise ThetatuneError(f"{flag} needs a {FILE_NAME} in this folder or above. `thetatune init` writes one.")
    return project


def parse_project_file(text: str, path: Path) -> ProjectFile:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ThetatuneError(_syntax_error(str(error), text, path)) from None
    reader = _Reader()
    server = reader.server(document.pop("server", None))
    reader.table((), document)
    if reader.problems:
        lines = _key_lines(text, list(reader.problems))
        problems = sorted((lines[place], problem) for place, problem in reader.problems.items())
        raise ThetatuneError(list_problems([f"{path}, line {line}: {problem}" for line, problem in problems]))
    return ProjectFile(path, server, reader.tables)


class _Reader:
    def __init__(self) -> None:
        self.tables: dict[Place, Layer] = {}
        self.problems: dict[Place, str] = {}

    def server(self, value: object) -> str | None:
        if value is None:
            return None
        from thetatune_worker.client.connection import server_address  # loads httpx, which `match` otherwise never does

        try:
            return server_address(str(value))
        except ThetatuneError as error:
            self.problems["server",] = f"server: {error}"
            return None

    def table(self, place: Place, table: object, kind: str | None = None) -> None:
        layer = self.tables[place] = {}
        for key, value in self._items(place, table):
            if key == "presets" and not place:
                for name, preset in self._items((key,), value):
                    self.table((key, name), preset)
            elif key in list(RunKind) and kind is None:
                self.table((*place, key), value, key)
            else:
                try:
                    layer[key] = _read_value(key, value, kind)
                except ThetatuneError as error:
                    self.problems[*place, key] = str(error)
        for rivals in (LIMITS, ("stability", "a-ratio")):
            if len(given := [key for key in layer if key in rivals]) > 1:
                self.problems[*place, given[1]] = f"give {given[0]} or {given[1]}, not both."

    def _items(self, place: Place, table: object) -> Iterator[tuple[str, Any]]:
        if isinstance(table, dict):
            yield from table.items()
        else:
            self.problems[place] = f"{quoted(place[-1])} must be a table, as in [presets.stc] or [tune]."


def _read_value(key: str, value: object, kind: str | None) -> Any:
    if key not in KEYS:
        raise ThetatuneError(_unknown_key(key))
    if kind and not any(command.kind == kind for command in KEYS[key].commands):
        raise ThetatuneError(f"{key} doesn't apply to a {kind}.")
    try:
        return KEYS[key].read(value)
    except ThetatuneError as error:
        raise ThetatuneError(f"{key}: {error}") from None


def _unknown_key(key: str) -> str:
    if key == "server":
        return "server belongs at the top of the file, above every [table]."
    if _SECRET.search(key):
        return f"{quoted(key)} is unknown. The file holds no secrets: give a token with --token or THETATUNE_TOKEN."
    similar = difflib.get_close_matches(key.lower().replace("_", "-"), [*KEYS, *RunKind, "server", "presets"], 1)
    if similar == [key]:
        return f"{key} can't be inside this table."
    advice = (
        f"Did you mean {similar[0]}?" if similar else "Keys are named after the flags of `run create` and `run test`."
    )
    return f"{quoted(key)} is an unknown key. {advice}"


def _syntax_error(message: str, text: str, path: Path) -> str:
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message, re.DOTALL)
    if not found:
        return f"{path} isn't valid TOML."
    lines = text.rstrip().split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    advice = ""
    if "\\" in lines[number - 1]:
        advice = " Write a path with / or in 'single quotes'."
    elif "=" in lines[number - 1] and '"' not in lines[number - 1]:
        advice = ' Text needs quotes, as in tc = "10+0.1".'
    return f"{path}, line {number}: this isn't valid TOML ({found[1][:200]}).{advice}"


def _key_lines(text: str, places: list[Place]) -> dict[Place, int]:
    """The line on which each key starts. tomllib keeps no positions, so this parses ever longer parts of the text."""
    lines = text.split("\n")
    found: dict[Place, int] = {}
    start = 1
    for end, line in enumerate(lines, 1):
        if start == end and line.strip()[:1] in ("", "#"):
            start += 1
        elif len(found) < min(len(places), _MOST_PROBLEMS):
            with suppress(tomllib.TOMLDecodeError):  # the part ends inside a value
                document = tomllib.loads("\n".join([*lines[:end], ""]))
                found |= {place: start for place in places if place not in found and _holds(document, place)}
                start = end + 1
    return {place: found.get(place, len(lines)) for place in places}


def _holds(table: Any, place: Place) -> bool:
    return not place or (isinstance(table, dict) and place[0] in table and _holds(table[place[0]], place[1:]))
