"""What a run may require of a worker that release 0.1.0 can't do."""

from collections.abc import Callable
from enum import StrEnum

from thetatune.engine_protocols import PROTOCOLS
from thetatune.protocol.compatibility import uses_new_fields
from thetatune.protocol.launch import RunSettings, VerificationRequest
from thetatune.variants import FAMILIES, find_variant

# Each game and each engine protocol is a feature too, such as "game:shogi" and "protocol:usi".
GAME, PROTOCOL = "game:", "protocol:"


class Feature(StrEnum):
    """A worker lists those that it has in `WorkerOffer.features`. Each one has a line in `REQUIRED_WHEN`."""

    NEW_FIELDS = "new_fields"  # it ignores fields that it doesn't know, at any depth
    TESTS = "tests"  # it plays a lease's `engine` against its `base`
    MOVETIME = "movetime"
    MAKE_TARGET = "make_target"
    REFEREE = "referee"
    BYOYOMI = "byoyomi"


REQUIRED_WHEN: dict[Feature, Callable[[RunSettings], bool]] = {
    Feature.NEW_FIELDS: uses_new_fields,
    Feature.TESTS: lambda run: run.base is not None,
    Feature.MOVETIME: lambda run: bool(run.limit and run.limit.movetime),
    Feature.REFEREE: lambda run: run.engine.referee,
    Feature.MAKE_TARGET: lambda run: any(engine.git and engine.git.target for engine in run.engines.values()),
    Feature.BYOYOMI: lambda run: bool(run.limit and (control := run.limit.time_control) and control.byoyomi),
}


def required_features(settings: RunSettings, verification: VerificationRequest | None = None) -> frozenset[str]:
    """What a worker needs to play this run, or this verification of it. Empty if release 0.1.0 could launch it."""
    played = [settings]
    if verification:
        own = {"limit": verification.limit or settings.limit, "sprt": verification.sprt}
        played.append(settings.model_copy(update=own))
    required: set[str] = {feature for feature, applies in REQUIRED_WHEN.items() if any(map(applies, played))}
    if (family := find_variant(settings.variant).family) != "chess":
        required.add(GAME + family)
    if settings.protocol not in (None, "uci"):
        required.add(f"{PROTOCOL}{settings.protocol}")
    return frozenset(required)


def offered_features() -> list[str]:
    """What a worker on this machine can do."""
    games = [GAME + family.family for family in FAMILIES if family.is_installed()]
    return [*Feature, *games, *(PROTOCOL + name for name in PROTOCOLS)]
