"""What the launch form shows while it is filled in. A part is left out if a field that it needs is empty or wrong."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from thetatune.advice.run import repeats_warning, stability_warning
from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFile, ParamFileError, Problem, read_params
from thetatune.parameters import Parameter
from thetatune.protocol.launch import RunSettings
from thetatune_server.dashboard.forms import launch_form
from thetatune_server.dashboard.forms.form import Form, validated
from thetatune_server.dashboard.forms.launch_form import parameter_json
from thetatune_server.executors import for_tuners
from thetatune_server.queries.durations import expected_duration
from thetatune_server.runs.matches import SPRT_PAIRS
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books

_NEEDED = ("pairs", "limit", "verify", "sprt", "A", "check_share", "book", "variant", "chess960")


@dataclass(frozen=True)
class _ParsedParams:
    read: ParamFile | None
    problems: list[Problem]


async def preview(
    database: Database, form: Form, launch_body: Callable[[Form], dict[str, Any]], url: str
) -> dict[str, Any]:
    checked, expected, curl, warnings = await for_tuners.run(_parse_params, form["params"]), None, None, []
    with suppress(ThetatuneError):
        body = await for_tuners.run(launch_body, form)
        curl = curl_command(url, body, checked.read.parameters if checked.read else [])
        warnings += launch_form.adjudication_of(form)[1]
        if body.get("base") == body["engine"] and form.text("engine.name"):
            warnings.append("The engine and the base are the same, so this test can show only noise.")
        settings = _partial_settings(body)
        expected = await database.read(expected_duration, settings)
        warnings += await database.read(_warnings, settings)
    return {"checked": checked, "expected": expected, "curl": curl, "launch_warnings": warnings}


def _parse_params(text: str) -> _ParsedParams:
    try:
        return _ParsedParams(read_params(text) if text.strip() else None, [])
    except ParamFileError as error:
        return _ParsedParams(None, error.problems)


def _partial_settings(body: dict[str, Any]) -> RunSettings:
    """The settings that the duration and the warnings depend on. The other fields may still be empty."""
    fields: dict[str, Any] = {name: body.get(name) for name in _NEEDED}
    for side in body.keys() & {"engine", "base"}:
        fields[side] = {"name": body[side]["name"] or "?", "options": body[side].get("options", {})}
        fields[side]["referee"] = "referee" in body[side]
    if "sprt" in body:
        length = "pairs" if "base" in body else "verify"
        fields[length] = fields[length] or SPRT_PAIRS
    return validated(RunSettings, name="?", **fields)


def _warnings(db: Connection, settings: RunSettings) -> list[str]:
    """Those that the run's advice would give after the launch."""
    warnings = [stability_warning(settings.A, settings.pairs)]
    if settings.book:
        book = books.view(db, settings.book, settings.book_variant)
    elif (
        settings.limit is None or settings.limit.is_timed
    ):  # then no pair repeats, and the built-in book needn't be loaded
        return list(filter(None, warnings))
    else:
        book = books.built_in(books.variant_named(settings.variant), settings.chess960).view
    match_pairs = settings.pairs if settings.base else settings.verify
    warnings += [*book.warnings, repeats_warning(settings.limit, match_pairs, bool(settings.sprt), book.positions)]
    return list(filter(None, warnings))


_MOST_IN_A_COMMAND = 200  # parameters


def curl_command(url: str, body: Mapping[str, Any], parameters: Sequence[Parameter]) -> str:
    """The shell expands nothing in a quoted here-document, and no line of JSON can end one."""
    route = "tests" if "base" in body else "runs"
    fields = [f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in body.items()]
    curl = (
        f'curl {shlex.quote(f"{url}/api/v1/{route}")} \\\n  -H "Authorization: Bearer $THETATUNE_TOKEN" \\\n'
        "  -H 'Content-Type: application/json' --data-binary @-"
    )
    command = f"{curl} <<'JSON'"
    if 0 < len(parameters) <= _MOST_IN_A_COMMAND:
        rows = ",\n".join(f"    {parameter_json(parameter)}" for parameter in parameters)
        fields.append(f'  "params": [\n{rows}\n  ]')
    elif route == "runs":
        curl = curl.replace(" \\\n ", "")
        command = f"jq --rawfile params params.txt '.params = $params' <<'JSON' | {curl}"
    return "\n".join([command, "{", ",\n".join(fields), "}", "JSON"])
