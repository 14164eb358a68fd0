"""A run's kind, where it stands, and how it came out."""

from enum import StrEnum


class RunStatus(StrEnum):
    ACTIVE = "active"
    PAUSED = "paused"
    VERIFYING = "verifying"
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"

    @property
    def playing(self) -> bool:
        return self in (RunStatus.ACTIVE, RunStatus.VERIFYING)

    @property
    def ended(self) -> bool:
        return self in (RunStatus.FINISHED, RunStatus.STOPPED, RunStatus.FAILED)


class Outcome(StrEnum):
    """How a run with an SPRT came out. The rules are in `thetatune.outcomes`."""

    PASSED = "passed"
    FAILED = "failed"
    UNDECIDED = "undecided"


class RunKind(StrEnum):
    TUNE = "tune"
    TEST = "test"  # a match of two engines
    SCREEN = "screen"  # many changes to one engine's options, in the same games
