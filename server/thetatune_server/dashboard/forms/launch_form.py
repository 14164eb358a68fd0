"""Converts between the launch form's fields and the body of the API's request: the fields that every kind has."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import format_number
from thetatune.parameters import Parameter
from thetatune.protocol.game_settings import Adjudication, GameSettings, Limit
from thetatune.spellings import parse_draw, parse_limit, parse_resign, parse_sprt
from thetatune_server.dashboard.forms.engine_fields import engine_of, engine_values, network_values
from thetatune_server.dashboard.forms.form import Form, about, flattened, without_empty
from thetatune_server.runs.config import RunConfig
from thetatune_server.runs.run import Run

LIMIT_DEFAULTS = {
    "limit_kind": "tc",
    "limit.tc": "10+0.1",
    "limit.nodes": 5000,
    "limit.depth": 6,
    "limit.movetime": 100,
}
SPRT_DEFAULTS = {"sprt.elo0": 0, "sprt.elo1": 5, "sprt.alpha": 0.05, "sprt.beta": 0.05, "sprt.model": "normalized"}
_REQUIREMENTS = ("require_cpu", "require_compiler", "require_system")
DEFAULTS = {**LIMIT_DEFAULTS, **SPRT_DEFAULTS, "variant": "chess"}


def launch_body(form: Form, own_fields: Callable[[Form], dict[str, Any]]) -> dict[str, Any]:
    """The request's body, except a tune's `params`. Only what the API doesn't take as typed is checked here."""
    engine = engine_of(form)
    return without_empty(
        {
            "name": form.text("name"),
            "engine": engine,
            **own_fields(form),
            "sprt": sprt_of(form),
            "book": form.text("book"),
            **({} if engine.get("referee") else _engine_game_fields(form)),
            **{name: form.number(name) for name in ("seed", "priority", "weight")},
            "max_pairs_out": form.count("max_pairs_out"),
            **{name: form.text(name) and [form.text(name)] for name in _REQUIREMENTS},
        }
    )


def _engine_game_fields(form: Form) -> dict[str, Any]:
    """How engines play. A referee decides this itself."""
    return {
        **{name: form.typed(name, field.annotation) for name, field in GameSettings.model_fields.items()},
        "limit": limit_of(form),
        "variant": None if variant_of(form) == "chess" else variant_of(form),
        "adjudication": adjudication_of(form)[0],
        "keep_games": form.typed("keep_games", bool),
    }


def variant_of(form: Form) -> str:
    return form.text("own_variant") or form.text("variant") or "chess"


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


def again_values(run: Run, config: RunConfig, repositories: Sequence[str]) -> dict[str, object]:
    """What every kind fills the form in with, to launch this run again. The server looks refs up in `repositories`."""
    settings = config.settings
    values = {
        **flattened("", settings.model_dump(exclude_defaults=True, exclude={"seed", "engine", "base"})),
        **engine_values(settings.engines, config.commits, repositories),
        **network_values(settings.engines, config.networks),
        **limit_values(settings.limit),
        **{name: ", ".join(getattr(settings, name)) or None for name in _REQUIREMENTS},
        "name": run.name,
        "priority": run.priority or None,
        "weight": None if run.weight == 1 else format_number(run.weight),
    }
    if settings.variant_file:
        values["own_variant"] = values.pop("variant")
    if settings.game.adjudication:  # a value that is chess's default may not be this game's
        values |= flattened("", settings.model_dump(include={"adjudication"}))
    return values


def parameter_json(parameter: Parameter) -> str:
    fields = asdict(parameter).items()
    whole = {name: int(value) if isinstance(value, float) and value.is_integer() else value for name, value in fields}
    return json.dumps(whole, ensure_ascii=False)
