"""Converts between the launch form's fields and the body of the API's request, for a tune or a test."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import Connection

from thetatune.errors import ThetatuneError
from thetatune.formats.exports import export
from thetatune.formats.numbers import format_number
from thetatune.formats.params import ParamFileError, read_params
from thetatune.parameters import Parameter
from thetatune.protocol.game_settings import Adjudication, GameSettings, Limit
from thetatune.protocol.run_state import RunKind
from thetatune.spellings import parse_draw, parse_limit, parse_resign, parse_sprt
from thetatune.variants import find_variant
from thetatune_server.dashboard.forms.engine_fields import base_of, engine_of, engine_values
from thetatune_server.dashboard.forms.form import Form, about, flattened, without_empty
from thetatune_server.errors import Invalid
from thetatune_server.matches.verifications import SPRT_PAIRS
from thetatune_server.runs.config import config_of, optimiser_of, space_of
from thetatune_server.runs.gain import lean_values
from thetatune_server.runs.run import Run

LIMIT_DEFAULTS = {
    "limit_kind": "tc",
    "limit.tc": "10+0.1",
    "limit.nodes": 5000,
    "limit.depth": 6,
    "limit.movetime": 100,
}
SPRT_DEFAULTS = {"sprt.elo0": 0, "sprt.elo1": 5, "sprt.alpha": 0.05, "sprt.beta": 0.05, "sprt.model": "normalized"}
_SHARED_DEFAULTS = {**LIMIT_DEFAULTS, **SPRT_DEFAULTS, "variant": "chess"}
DEFAULTS: dict[RunKind, dict[str, object]] = {
    RunKind.TUNE: {
        **_SHARED_DEFAULTS,
        "kind": "tune",
        "source": "name",
        "pairs": 10_000,
        "algorithm": "adaptive",
        "check": "match",
        "verify": 1000,
    },
    RunKind.TEST: {
        **_SHARED_DEFAULTS,
        "kind": "test",
        "source": "git",
        "base_source": "same",
        "check": "sprt",
        "pairs": 1000,
    },
}


def kind_of(form: Form) -> RunKind:
    return RunKind.TEST if form["kind"] == "test" else RunKind.TUNE


def launch_body(form: Form) -> dict[str, Any]:
    """The request's body, except a tune's `params`. Only what the API doesn't take as typed is checked here."""
    engine = engine_of(form)
    return without_empty(
        {
            "name": form.text("name"),
            "engine": engine,
            **(_test_fields(form, engine) if kind_of(form) is RunKind.TEST else _tune_fields(form)),
            "sprt": sprt_of(form),
            "book": form.text("book"),
            **({} if engine.get("referee") else _engine_game_fields(form)),
            **{name: form.number(name) for name in ("seed", "priority", "weight")},
            "max_pairs_out": form.count("max_pairs_out"),
        }
    )


def _engine_game_fields(form: Form) -> dict[str, Any]:
    """How engines play. A referee decides this itself."""
    return {
        **{name: form.typed(name, field.annotation) for name, field in GameSettings.model_fields.items()},
        "limit": limit_of(form),
        "variant": None if form["variant"] == "chess" else form.text("variant"),
        "adjudication": adjudication_of(form)[0],
    }


def _tune_fields(form: Form) -> dict[str, Any]:
    verify = {"match": "verify", "sprt": "sprt_pairs"}.get(form["check"])
    return {
        "pairs": form.count("pairs"),
        "algorithm": form.text("algorithm"),
        "verify": verify and form.count(verify),
        "A": _stability(form),
        **{name: form.number(name) for name in ("alpha", "gamma", "check_share")},
    }


def _test_fields(form: Form, engine: dict[str, Any]) -> dict[str, Any]:
    base = base_of(form)
    usual_name = form.text("engine.git.commit") if "git" in engine else None
    return {
        "name": form.text("name") or (usual_name or f"{engine['name']} against {base['name']}")[:200],
        "base": base,
        "pairs": form.count("sprt_pairs" if form["check"] == "sprt" else "pairs"),
    }


def _stability(form: Form) -> int | float | str | None:
    """A, in pairs."""
    if (ratio := form.number("a_ratio")) is None:
        return form.number("A")
    if form.text("A"):
        raise Invalid("give A or its ratio, not both.", field="a_ratio")
    if isinstance(ratio, str) or not 0 <= ratio <= 1:
        raise Invalid("give a share of the pairs from 0 to 1, such as 0.1.", field="a_ratio")
    pairs = form.count("pairs")
    return round(ratio * pairs, 6) if isinstance(pairs, int) else None


def limit_of(form: Form) -> dict[str, Any] | None:
    """A plain value that can't be read is returned as typed, so that its error is listed with the model's others."""
    if (kind := form["limit_kind"]) not in Limit.model_fields:
        return None
    text = form[f"limit.{kind}"]
    with about(f"limit.{kind}"):
        try:
            return parse_limit(text if kind == "tc" or "=" in text else f"{kind}={text}").model_dump()
        except ThetatuneError:
            if "=" in text:
                raise
    return {kind: text if kind == "tc" else form.count(f"limit.{kind}") or text}


def sprt_of(form: Form) -> dict[str, Any] | None:
    """Both bounds may be pasted into the first one's input, as [0, 2] or as elo0=0 elo1=2."""
    if form["check"] != "sprt":
        return None
    numbers = {name: form.number(f"sprt.{name}") for name in ("elo0", "elo1", "alpha", "beta")}
    model = form.text("sprt.model") or "normalized"
    if not set(form["sprt.elo0"]).isdisjoint("[<{(="):
        with about("sprt.elo0"):
            return without_empty(numbers) | parse_sprt(form["sprt.elo0"], model).model_dump(exclude_unset=True)
    return without_empty(numbers) | {"model": model}


def adjudication_of(form: Form) -> tuple[dict[str, Any], list[str]]:
    """The fields of `Adjudication`, and notes on how a pasted rule was read."""
    fields = without_empty({name: form.number(f"adjudication.{name}") for name in Adjudication.model_fields})
    notes = []
    for rule, parse in (("resign", parse_resign), ("draw", parse_draw)):
        if text := form.text(rule):
            with about(rule):
                read, said = parse(text)
            fields |= read
            notes += said
    return fields, notes


def limit_values(limit: Limit | None) -> dict[str, object]:
    if limit is None:
        return {}
    ((kind, value),) = limit.model_dump().items()
    return {"limit_kind": kind, f"limit.{kind}": value}


def again_values(db: Connection, run: Run, repositories: Sequence[str]) -> dict[str, object]:
    """The form that would launch this run again, as it was launched. The server looks refs up in `repositories`."""
    config = config_of(db, run)
    settings = config.settings
    values = {
        **DEFAULTS[RunKind(run.kind)],
        **flattened("", settings.model_dump(exclude_defaults=True, exclude={"seed", "engine", "base"})),
        **engine_values(settings.engines, config.commits, repositories),
        **limit_values(settings.limit),
        "name": run.name,
        "priority": run.priority or None,
        "weight": None if run.weight == 1 else format_number(run.weight),
        "check": "sprt" if settings.sprt else "match" if settings.verify or run.is_test else "none",
    }
    if find_variant(settings.variant).adjudication:  # a value that is chess's default may not be this game's
        values |= flattened("", settings.model_dump(include={"adjudication"}))
    most = settings.pairs if run.is_test else settings.verify
    values["sprt_pairs"] = most if settings.sprt and most != SPRT_PAIRS else None
    if not run.is_test:
        return values | {"algorithm": settings.algorithm, "params": _parameter_file(space_of(db, run).parameters)}
    if (label := config.commits.get("engine")) and (run.name == label.subject or (label.ref and label.ref in run.name)):
        values["name"] = None  # so that it follows the new branch
    return values | ({"pairs": DEFAULTS[RunKind.TEST]["pairs"]} if settings.sprt else {})


def fork_values(db: Connection, run: Run, lean: bool) -> dict[str, object]:
    """The form for a run of the same commits. A tune's starts from the values that it has now."""
    values = again_values(db, run, ()) | {"name": f"{run.name[:190]} (fork)"}
    if run.is_test:
        return values
    optimiser = optimiser_of(db, run)
    starts = zip(optimiser.space.parameters, (lean_values(db, run) if lean else optimiser.theta).tolist(), strict=True)
    return values | {"params": _parameter_file([replace(parameter, start=value) for parameter, value in starts])}


def parameter_json(parameter: Parameter) -> str:
    fields = asdict(parameter).items()
    whole = {name: int(value) if isinstance(value, float) and value.is_integer() else value for name, value in fields}
    return json.dumps(whole, ensure_ascii=False)


def _parameter_file(parameters: Sequence[Parameter]) -> str:
    """OpenBench's lines are the easiest to edit, but can't hold every name."""
    lines = export("openbench", parameters, [parameter.start for parameter in parameters]).text
    with suppress(ParamFileError):
        if read_params(lines).parameters == list(parameters):
            return lines
    rows = ",\n".join(map(parameter_json, parameters))
    return f'{{"params": [\n{rows}\n]}}'
