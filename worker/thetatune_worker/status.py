"""A snapshot of what a worker is doing, for display."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WorkerStatus:
    name: str
    activity: str  # one line: what the worker is playing or building, or why it is idle
    seconds: float
    pairs: int = 0  # played since the worker started
    faults: int = 0
    unsent: int = 0  # results that the server hasn't acknowledged
    core_seconds: float = 0.0  # spent on games, summed over all cores

    @property
    def games_per_minute(self) -> float:
        return 2 * 60 * self.pairs / self.seconds if self.seconds else 0.0
