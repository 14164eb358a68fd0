"""What a run may require of a worker that release 0.1.0 can't do. Each setting declares its own feature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from thetatune.engine_protocols import PROTOCOLS
from thetatune.variants import FAMILIES

if TYPE_CHECKING:  # the settings import this module
    from thetatune.protocol.launch import CommonSettings, VerificationRequest

# Each game and each engine protocol is a feature too, such as "game:shogi" and "protocol:usi".
GAME, PROTOCOL = "game:", "protocol:"


class Feature(StrEnum):
    """A worker lists those that it has in `WorkerOffer.features`."""

    NEW_FIELDS = "new_fields"  # it ignores fields that it doesn't know, at any depth
    TESTS = "tests"  # it plays a lease's `engine` against its `base`
    MOVETIME = "movetime"
    MAKE_TARGET = "make_target"
    MAKE_OUTPUT = "make_output"
    NETWORKS = "networks"  # it puts each of a lease's `networks` beside the Makefile and the engine
    REFEREE = "referee"
    BYOYOMI = "byoyomi"
    SCREENS = "screens"  # it sets options to listed values, and plays on when one side's cause faults
    QUIET_PLIES = "quiet_plies"
    VARIANT_FILE = "variant_file"
    REQUIREMENTS = "requirements"  # it offers its processor's flags and its compilers, and builds with the required one
    TABLEBASES = "tablebases"
    BASE_TC = "base_tc"
    KEEP_GAMES = "keep_games"  # it sends each result's `saved_games`
    PACE = "pace"  # it heeds `pace_seconds`; no run requires this


@dataclass(frozen=True)
class Requires:
    """Annotates a setting: a worker needs this feature if the value isn't the default, and `when` holds for it."""

    feature: Feature
    when: Callable[[Any], bool] = lambda _: True


def required_features(settings: "CommonSettings", verification: "VerificationRequest | None" = None) -> frozenset[str]:
    """What a worker needs to play this run, or this verification of it. Empty if release 0.1.0 could launch it."""
    played = [settings, verification.limit, verification.sprt] if verification else [settings]
    required: set[str] = {feature for model in played if model for feature in _features_used(model)}
    if (family := settings.game.family) != "chess":
        required.add(GAME + family)
    if settings.protocol not in (None, "uci"):
        required.add(f"{PROTOCOL}{settings.protocol}")
    return frozenset(required)


def _features_used(model: BaseModel) -> Iterator[Feature]:
    for name, field in type(model).model_fields.items():
        if (value := getattr(model, name)) == field.default:
            continue
        yield from (mark.feature for mark in field.metadata if isinstance(mark, Requires) and mark.when(value))
        held = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]
        for inner in held:
            if isinstance(inner, BaseModel):
                yield from _features_used(inner)


def offered_features() -> list[str]:
    """What a worker on this machine can do."""
    games = [GAME + family.family for family in FAMILIES if family.is_installed()]
    return [*Feature, *games, *(PROTOCOL + name for name in PROTOCOLS)]
