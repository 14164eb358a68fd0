"""What the launch form shows while it is filled in. A part is left out if a field that it needs is empty or wrong.

The duration uses the connected workers' speed in a recent run with the same engine and limit. Failing that, it uses a
usual game's length on their cores, or on 8 cores if there is no worker. A depth has no usual length. A tune's duration
includes its check games and a verification of fixed length, but not an SPRT. A test's SPRT is given its mean length
when the truth is midway between its bounds, which is where it takes longest.
"""

import json
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

from sqlalchemy import Connection

from thetatune.advice.run import repeats_warning, stability_warning
from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFileError, Problem
from thetatune.protocol.launch import RunSettings
from thetatune_server.dashboard.forms import launch_form
from thetatune_server.dashboard.forms.form import Form, validated
from thetatune_server.executors import for_tuners
from thetatune_server.queries.durations import expected_duration
from thetatune_server.runs.matches import SPRT_PAIRS
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books
from thetatune_server.uploads.variants import checked_variant

_NEEDED = ("pairs", "limit", "verify", "sprt", "A", "check_share", "book", "variant", "variant_file", "chess960")


@dataclass(frozen=True)
class Lengths:
    pairs: int  # to expect in all
    match_pairs: int  # the most that a match of two fixed sides will play
    note: str = ""  # how the first was estimated


class LaunchForm(ABC):
    """What a kind of run supplies to the launch form and its previews."""

    route: ClassVar[str]  # the API's, that launches it
    file_field: ClassVar[str] = ""  # the field that takes the text of a file, if it has one
    sprt_length: ClassVar[str] = "pairs"  # the field that gives the most pairs of its SPRT

    @abstractmethod
    def launch_body(self, form: Form) -> dict[str, Any]:
        """Read the form into the body of the API's request, but for the file."""

    @abstractmethod
    def lengths(self, settings: RunSettings, file: Any) -> Lengths:
        """`file` is what `read_file` gave, or None."""

    def read_file(self, text: str) -> Any:
        """Raises `ParamFileError`. Its template `file_preview.html` shows the result."""
        return None

    def file_entries(self, file: Any) -> Iterable[str]:
        """Each entry of the file, as the JSON that the API takes."""
        return ()


@dataclass(frozen=True)
class _CheckedFile:
    read: Any
    problems: list[Problem]


async def preview(database: Database, form: Form, kind: LaunchForm, url: str) -> dict[str, Any]:
    checked, expected, curl, warnings = await for_tuners.run(_check_file, kind, form[kind.file_field]), None, None, []
    with suppress(ThetatuneError):
        body = await for_tuners.run(kind.launch_body, form)
        if form.text("engine.name"):
            curl = curl_command(url, kind, body, kind.file_entries(checked.read) if checked.read else ())
        warnings += launch_form.adjudication_of(form)[1]
        if body.get("base") == body["engine"] and form.text("engine.name"):
            warnings.append("The engine and the base are the same, so this test can show only noise.")
        settings = _partial_settings(body, kind.sprt_length)
        lengths = kind.lengths(settings, checked.read)
        expected = await database.read(expected_duration, settings, lengths.pairs)
        expected = replace(expected, basis=f"{lengths.note} {expected.basis}".strip())
        warnings += await database.read(_warnings, settings, lengths.match_pairs)
    return {"checked": checked, "expected": expected, "curl": curl, "launch_warnings": warnings}


def _check_file(kind: LaunchForm, text: str) -> _CheckedFile:
    try:
        return _CheckedFile(kind.read_file(text) if text.strip() else None, [])
    except ParamFileError as error:
        return _CheckedFile(None, error.problems)


def _partial_settings(body: dict[str, Any], sprt_length: str) -> RunSettings:
    """The settings that the duration and the warnings depend on. The other fields may still be empty."""
    fields: dict[str, Any] = {name: body.get(name) for name in _NEEDED}
    for side in body.keys() & {"engine", "base"}:
        fields[side] = {"name": body[side]["name"] or "?", "options": body[side].get("options", {})}
        fields[side]["referee"] = "referee" in body[side]
    if "sprt" in body:
        fields[sprt_length] = fields[sprt_length] or SPRT_PAIRS
    return validated(RunSettings, name="?", **fields)


def _warnings(db: Connection, settings: RunSettings, match_pairs: int) -> list[str]:
    """Those that the run's advice would give after the launch."""
    warnings = [stability_warning(settings.A, settings.pairs)]
    if settings.book:
        book = books.view(db, settings.book, settings.book_variant)
    elif settings.limit is None or settings.limit.is_timed or settings.variant_file:
        # With a clock no pair repeats. Rules that are still being typed aren't worth seconds for a book.
        return list(filter(None, warnings))
    else:
        book = books.built_in(checked_variant(settings.variant), settings.chess960).view
    warnings += [*book.warnings, repeats_warning(settings.limit, match_pairs, bool(settings.sprt), book.positions)]
    return list(filter(None, warnings))


_MOST_IN_A_COMMAND = 200  # entries of a file


def curl_command(url: str, kind: LaunchForm, body: Mapping[str, Any], entries: Iterable[str]) -> str:
    """The shell expands nothing in a quoted here-document, and no line of JSON can end one."""
    route, file, listed = kind.route, kind.file_field, list(islice(entries, _MOST_IN_A_COMMAND + 1))
    fields = [f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in body.items()]
    curl = (
        f'curl {shlex.quote(f"{url}/api/v1/{route}")} \\\n  -H "Authorization: Bearer $THETATUNE_TOKEN" \\\n'
        "  -H 'Content-Type: application/json' --data-binary @-"
    )
    command = f"{curl} <<'JSON'"
    if 0 < len(listed) <= _MOST_IN_A_COMMAND:
        rows = ",\n".join(f"    {entry}" for entry in listed)
        fields.append(f'  "{file}": [\n{rows}\n  ]')
    elif file:
        curl = curl.replace(" \\\n ", "")
        command = f"jq --rawfile {file} {file}.txt '.{file} = ${file}' <<'JSON' | {curl}"
    return "\n".join([command, "{", ",\n".join(fields), "}", "JSON"])
