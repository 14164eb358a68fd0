"""A run's kind, and where it stands."""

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


class RunKind(StrEnum):
    TUNE = "tune"
    TEST = "test"  # a match of two engines
