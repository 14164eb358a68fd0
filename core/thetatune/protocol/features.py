"""What a run may require of a worker that release 0.1.0 can't do."""

from collections.abc import Callable
from enum import StrEnum

from thetatune.protocol.compatibility import uses_new_fields
from thetatune.protocol.launch import RunSettings, VerificationRequest


class Feature(StrEnum):
    """A worker lists those that it has in `WorkerOffer.features`. Each one has a line in `REQUIRED_WHEN`."""

    NEW_FIELDS = "new_fields"  # it ignores fields that it doesn't know, at any depth
    TESTS = "tests"  # it plays a lease's `engine` against its `base`
    MOVETIME = "movetime"
    MAKE_TARGET = "make_target"
    REFEREE = "referee"


REQUIRED_WHEN: dict[Feature, Callable[[RunSettings], bool]] = {
    Feature.NEW_FIELDS: uses_new_fields,
    Feature.TESTS: lambda run: run.base is not None,
    Feature.MOVETIME: lambda run: bool(run.limit and run.limit.movetime),
    Feature.REFEREE: lambda run: run.engine.referee,
    Feature.MAKE_TARGET: lambda run: any(engine.git and engine.git.target for engine in run.engines.values()),
}


def required_features(settings: RunSettings, verification: VerificationRequest | None = None) -> frozenset[Feature]:
    """What a worker needs to play this run, or this verification of it. Empty if release 0.1.0 could launch it."""
    played = [settings]
    if verification:
        own = {"limit": verification.limit or settings.limit, "sprt": verification.sprt}
        played.append(settings.model_copy(update=own))
    return frozenset(feature for feature, applies in REQUIRED_WHEN.items() if any(map(applies, played)))
