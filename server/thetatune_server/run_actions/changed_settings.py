"""The settings of a fork or of a later stage: another run's, with some changed."""

from typing import Any, TypeVar

from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import CommonSettings, Fork, Stage, TuneSettings, merged_options
from thetatune_server.errors import Invalid
from thetatune_server.runs.matches import SPRT_PAIRS

Settings = TypeVar("Settings", bound=CommonSettings)


def changed_by(changes: Fork | Stage, settings: Settings) -> Settings:
    fields = type(settings).model_fields
    update: dict[str, Any] = {name: fields[name].default for name in changes.reset if name in fields}
    if "pairs" in update:
        update["pairs"] = SPRT_PAIRS
    update |= {name: value for name, value in changes if name in fields and value is not None}
    if changes.base_tc and "base_tc" not in fields:
        raise Invalid("only a test has a base to give time odds.", field="base_tc")
    if (base_tc := getattr(settings, "base_tc", None)) and settings.limit and changes.limit:
        update.setdefault("base_tc", changes.limit.same_odds(base_tc, settings.limit))
    if isinstance(changes, Stage):
        update |= {side: _side_in(changes, side, engine) for side, engine in settings.engines.items()}
    changed = settings.model_copy(update=update)
    if "pairs" in changes.reset and (isinstance(changed, TuneSettings) or not changed.sprt):
        raise Invalid(
            "only a test with an SPRT, or a screen with one, can do without a number of pairs.", field="reset"
        )
    return changed


def _side_in(stage: Stage, side: str, engine: EngineSpec) -> EngineSpec:
    own = {name: value for name, value in getattr(stage, side) or () if value is not None}
    return engine.model_copy(update={"options": merged_options(engine.options, stage.options)} | own)
