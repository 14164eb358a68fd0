"""Converts between the launch form's fields and the body of the API's request."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import Connection

from thetatune.formats.exports import export
from thetatune.formats.numbers import format_number
from thetatune.formats.params import ParamFileError, read_params
from thetatune.parameters import Parameter
from thetatune.protocol.game_settings import Adjudication
from thetatune_server.dashboard.forms.form import Form, as_number, without_empty
from thetatune_server.errors import Invalid
from thetatune_server.runs.config import config_of, optimiser_of
from thetatune_server.runs.run import read_run

BINARY = "engine.binaries."
PLATFORMS = ("linux-x86_64", "linux-aarch64", "darwin-arm64", "windows-x86_64")
LIMIT_DEFAULTS = {"limit_kind": "tc", "limit.tc": "10+0.1", "limit.nodes": 5000, "limit.depth": 6}
SPRT_DEFAULTS = {"sprt.elo0": 0, "sprt.elo1": 5, "sprt.alpha": 0.05, "sprt.beta": 0.05, "sprt.model": "normalized"}
DEFAULTS = {
    **LIMIT_DEFAULTS,
    **SPRT_DEFAULTS,
    "source": "name",
    "pairs": 10_000,
    "algorithm": "spsa",
    "variant": "chess",
    "check": "match",
    "verify": 1000,
}

_MOST_IN_A_COMMAND = 200  # parameters
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,20})?")


def launch_body(form: Form) -> dict[str, Any]:
    """The request's body, except `params`. Only the NAME=VALUE lists are checked here."""
    sprt, verify = sprt_of(form), {"match": "verify", "sprt": "sprt_pairs"}.get(form["check"])
    adjudication = {name: form.number(f"adjudication.{name}") for name in Adjudication.model_fields}
    return without_empty(
        {
            "name": form.text("name"),
            "engine": _engine(form),
            "pairs": form.count("pairs"),
            "limit": limit_of(form),
            "algorithm": form.text("algorithm"),
            "verify": verify and form.count(verify),
            "sprt": sprt,
            "book": form.text("book"),
            "variant": None if form["variant"] == "chess" else form.text("variant"),
            "chess960": bool(form["chess960"]) or None,
            "adjudication": without_empty(adjudication),
            **{name: form.number(name) for name in ("alpha", "gamma", "A", "seed", "priority", "weight")},
            **{name: form.count(name) for name in ("max_pairs_out", "margin_ms")},
        }
    )


def limit_of(form: Form) -> dict[str, Any] | None:
    if (kind := form["limit_kind"]) == "tc":
        return {"tc": form["limit.tc"]}
    return {kind: form.count(f"limit.{kind}") or form[f"limit.{kind}"]} if kind in ("nodes", "depth") else None


def sprt_of(form: Form) -> dict[str, Any] | None:
    if form["check"] != "sprt":
        return None
    numbers = {name: form.number(f"sprt.{name}") for name in ("elo0", "elo1", "alpha", "beta")}
    return without_empty(numbers) | {"model": form.text("sprt.model") or "normalized"}


def fork_values(db: Connection, run_id: int) -> dict[str, object]:
    """The form that would launch this run again, from the values that it has now."""
    run = read_run(db, run_id)
    settings, optimiser = config_of(db, run).settings, optimiser_of(db, run)
    engine, values = settings.engine, zip(optimiser.space.parameters, optimiser.theta.tolist(), strict=True)
    return {
        **DEFAULTS,
        **dict(_flattened("", settings.model_dump(exclude_defaults=True, exclude={"seed"}))),
        "name": f"{run.name[:190]} (fork)",
        "params": _parameter_file([replace(parameter, start=value) for parameter, value in values]),
        "priority": run.priority or None,
        "weight": None if run.weight == 1 else format_number(run.weight),
        "source": "git" if engine.git else "binaries" if engine.binaries else "name",
        "engine.options": _as_lines(engine.options),
        "engine.git.variables": _as_lines(engine.git.variables if engine.git else {}),
        "limit_kind": next(iter(settings.limit.model_dump())),
        "check": "sprt" if settings.sprt else "match" if settings.verify else "none",
        "sprt_pairs": settings.verify if settings.sprt else None,
    }


def platforms(form: Form) -> list[str]:
    named = [name.removeprefix(BINARY) for name in form.values if name.startswith(BINARY)]
    return list(dict.fromkeys([*PLATFORMS, *named]))


def curl_command(url: str, body: Mapping[str, Any], parameters: Sequence[Parameter]) -> str:
    """The shell expands nothing in a quoted here-document, and no line of JSON can end one."""
    fields = [f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in body.items()]
    curl = (
        f'curl {shlex.quote(f"{url}/api/v1/runs")} \\\n  -H "Authorization: Bearer $THETATUNE_TOKEN" \\\n'
        "  -H 'Content-Type: application/json' --data-binary @-"
    )
    if 0 < len(parameters) <= _MOST_IN_A_COMMAND:
        rows = ",\n".join(f"    {json.dumps(_fields(parameter), ensure_ascii=False)}" for parameter in parameters)
        fields.append(f'  "params": [\n{rows}\n  ]')
        command = f"{curl} <<'JSON'"
    else:
        curl = curl.replace(" \\\n ", "")
        command = f"jq --rawfile params params.txt '.params = $params' <<'JSON' | {curl}"
    return "\n".join([command, "{", ",\n".join(fields), "}", "JSON"])


def _parameter_file(parameters: list[Parameter]) -> str:
    """OpenBench's lines are the easiest to edit, but can't hold every name."""
    lines = export("openbench", parameters, [parameter.start for parameter in parameters]).text
    with suppress(ParamFileError):
        if read_params(lines).parameters == parameters:
            return lines
    rows = ",\n".join(json.dumps(_fields(parameter), ensure_ascii=False) for parameter in parameters)
    return f'{{"params": [\n{rows}\n]}}'


def _fields(parameter: Parameter) -> dict[str, Any]:
    fields = asdict(parameter).items()
    return {name: int(value) if isinstance(value, float) and value.is_integer() else value for name, value in fields}


def _engine(form: Form) -> dict[str, Any]:
    options = {name: _option_value(text) for name, text in _assignments(form, "engine.options").items()}
    engine: dict[str, Any] = {"name": form["engine.name"].strip(), "options": options}
    if form["source"] == "git":
        engine["git"] = without_empty(
            {
                **{name: form[f"engine.git.{name}"].strip() for name in ("url", "commit")},
                **{name: form.text(f"engine.git.{name}") for name in ("folder", "network")},
                "variables": _assignments(form, "engine.git.variables"),
            }
        )
    elif form["source"] == "binaries":
        engine["binaries"] = without_empty({platform: form.text(BINARY + platform) for platform in platforms(form)})
        if not engine["binaries"]:
            raise Invalid("upload one for at least one platform.", field="engine.binaries")
    return without_empty(engine | {name: form.count(f"engine.{name}") for name in ("bench", "reference_nps")})


def _assignments(form: Form, field: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for line in filter(str.strip, form[field].splitlines()):
        name, equals, value = (part.strip() for part in line.partition("="))
        if not (name and equals):
            raise Invalid(f'write "{line.strip()[:80]}" as NAME=VALUE, with one on each line.', field=field)
        if name in found:
            raise Invalid(f'"{name[:80]}" is set twice. Keep one of the two.', field=field)
        found[name] = value
    return found


def _option_value(text: str) -> bool | int | float | str:
    """Text that reads as a number or boolean is sent as one, because other text needs each volunteer's consent."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    return as_number(text) if _DECIMAL.fullmatch(text) else text


def _as_lines(values: Mapping[str, object]) -> str:
    def written(value: object) -> str:
        return (
            str(value).lower()
            if isinstance(value, bool)
            else format_number(value)
            if isinstance(value, float)
            else str(value)
        )

    return "\n".join(f"{name}={written(value)}" for name, value in values.items())


def _flattened(prefix: str, fields: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}{name}.", value)
        else:
            yield prefix + name, format_number(value) if isinstance(value, float) else value
