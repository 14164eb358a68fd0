"""Converts between a test's later stages and their inputs in the launch form."""

import json
from collections.abc import Callable
from typing import Any

from thetatune.formats.numbers import format_number
from thetatune.protocol.launch import MAX_LATER_STAGES, Stage
from thetatune.spellings import format_options, parse_limit, parse_options, parse_sprt
from thetatune_server.dashboard.forms.form import Form, about, without_empty
from thetatune_server.errors import Invalid
from thetatune_server.runs.config import RunConfig


def stages_of(form: Form) -> list[dict[str, Any]]:
    """The API's `then`. A stage whose inputs are all empty is left out."""
    return list(filter(None, (_stage_of(form, f"then[{index}].") for index in range(MAX_LATER_STAGES))))


def _stage_of(form: Form, prefix: str) -> dict[str, Any]:
    readers: dict[str, Callable[[str], object]] = {
        "limit": lambda text: parse_limit(text).model_dump(),
        "options": lambda text: parse_options(text.splitlines()),
        "sprt": lambda text: parse_sprt(text, form.text("sprt.model") or "normalized").model_dump(),
        "book": str,
    }
    fields = _other_changes(form, f"{prefix}more")
    for name, read in readers.items():
        if text := form.text(prefix + name):
            with about(prefix + name):
                fields[name] = read(text)
    return fields and without_empty({"preset": form.text(f"{prefix}preset")}) | fields


def _other_changes(form: Form, field: str) -> dict[str, Any]:
    try:
        changes = json.loads(form.text(field) or "{}")
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict):
        raise Invalid('give a JSON object with fields of the API, such as {"pairs": 20000}.', field=field)
    return changes


def stage_values(config: RunConfig) -> dict[str, object]:
    """The inputs that give this run's later stages."""
    values: dict[str, object] = {}
    before = config.settings
    for index, planned in enumerate(config.stages):
        stage, before = Stage.between(before, planned.settings, planned.preset), planned.settings
        shown = {
            "preset": stage.preset,
            "limit": str(planned.settings.limit),  # even if it is the same, so that the stage isn't empty
            "options": "\n".join(format_options(stage.options)),
            "sprt": stage.sprt and " ".join(f"{name}={_text(value)}" for name, value in stage.sprt),
            "book": stage.book,
        }
        more = stage.model_dump(mode="json", exclude=set(shown), exclude_none=True)
        shown["more"] = json.dumps(more, ensure_ascii=False) if more else None
        values |= {f"then[{index}].{name}": value for name, value in shown.items()}
    return values


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else format_number(value)
