"""Settings in words. One that has no wording of its own is given by its name, so that none can be missed."""

import json
from collections.abc import Mapping
from typing import Any

from thetatune.formatting import counted
from thetatune.protocol.launch import Stage
from thetatune.spellings import format_options


def describe_fields(fields: Mapping[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {_describe_value(value)}" for name, value in fields.items())


def _describe_value(value: Any) -> str:
    if isinstance(value, dict) and not any(isinstance(inner, dict | list | None) for inner in value.values()):
        return " ".join(format_options(value)) or "none"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def describe_stage(stage: Stage, book_name: str) -> str:
    """How it differs from the stage before."""
    parts = [str(stage.limit or ""), " ".join(format_options(stage.options))]
    if sprt := stage.sprt:
        parts.append(f"SPRT [{sprt.elo0:g}, {sprt.elo1:g}]")
    parts += [counted(stage.pairs, "pair")] if stage.pairs else []
    parts += [f"the book {book_name}"] if stage.book or "book" in stage.reset else []
    worded = {"preset", "limit", "options", "sprt", "pairs", "book", "reset"}
    rest = stage.model_dump(mode="json", exclude=worded, exclude_none=True)
    parts += [f"the {side} with {describe_fields(rest.pop(side))}" for side in ("engine", "base") if side in rest]
    parts.append(describe_fields(rest))
    unset = (name for name in stage.reset if name not in ("book", "pairs"))
    parts += ["no SPRT" if name == "sprt" else f"the default {name.replace('_', ' ')}" for name in unset]
    return ", ".join(filter(None, parts)) or "the same settings"
