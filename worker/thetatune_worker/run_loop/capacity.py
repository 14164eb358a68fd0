"""The cores and memory that a worker offers, and how many games of a run fit in them."""

from dataclasses import dataclass

from thetatune_worker.errors import Unplayable
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.system.machine import games_at_once, usable_cores, usable_memory_mb


@dataclass(frozen=True)
class Capacity:
    cores: int
    memory_mb: int
    concurrency: int | None
    enforced: bool  # false for a dedicated worker, whose user knows the machine and may overload it

    @classmethod
    def of(cls, settings: WorkerSettings) -> "Capacity":
        cores, memory_mb = max(usable_cores(), settings.concurrency or 1), usable_memory_mb()
        return cls(
            cores=min(cores, settings.cores or cores),
            memory_mb=min(memory_mb, settings.memory_mb or memory_mb),
            concurrency=settings.concurrency,
            enforced=settings.run_id is None,
        )

    def slots(self, threads: int, hash_mb: int) -> int:
        """Return how many games to play at once. A game has two engines, but only one thinks at a time."""
        if not self.enforced and self.concurrency:
            return self.concurrency
        if self.enforced and threads > self.cores:
            raise Unplayable(f"The run's games take {threads} cores each, and this worker offers {self.cores}.")
        if self.enforced and 2 * hash_mb > self.memory_mb:
            offered = f"this worker offers {self.memory_mb:,} MB"
            raise Unplayable(f"The run's games take two hash tables of {hash_mb:,} MB each, and {offered}.")
        fitting = games_at_once(threads, hash_mb, self.cores, self.memory_mb)
        return min(fitting, self.concurrency or fitting)
