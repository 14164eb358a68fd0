"""A worker of one core as the server sees it, without its games. Its times are seconds since the benchmark began."""

import random
from dataclasses import dataclass, field
from typing import Any, ClassVar

from thetatune.protocol.features import offered_features
from thetatune.protocol.pace import SPREAD
from thetatune_worker.run_loop.lease_size import LeaseSizer

PAIR_SECONDS = 120.0
_HEARTBEAT_SECONDS = 40.0  # with the default lease
_SCORES = (0, 0.5, 0.5, 0.5, 1)
_IDENTITY = {"name": "Engine 1.0", "sha256": "e" * 64, "nps": 1_200_000}
_ABILITIES = {"version": "0.3.0", "platform": "linux-x86_64", "cores": 1, "memory_mb": 2048, "instance": "1"}
_FEATURES = offered_features()


def sizer(pace: float) -> LeaseSizer:
    return LeaseSizer(slots=1, pair_seconds=PAIR_SECONDS, lease_seconds=0.05, pace_seconds=pace)


def report_on(lease_id: int, pair_ids: range) -> dict[str, Any]:
    results = [
        {"id": pair_id, "games": random.choices(_SCORES, k=2), "faults": [], "digest": f"{random.getrandbits(64):016x}"}
        for pair_id in pair_ids
    ]
    return {"lease": lease_id, "results": results, "engine": _IDENTITY, "pair_seconds": PAIR_SECONDS}


@dataclass(slots=True)
class SimulatedWorker:
    ENGINE: ClassVar[str] = "fleet"

    name: str
    due: float  # its next request
    pace: float = 0.0
    prepared: tuple[int, ...] = ()  # runs
    held: dict[int, range] = field(default_factory=dict)  # the ids of each lease's unreported pairs, oldest first
    began: float = 0.0  # when it began the first of them
    _sent: int = 0  # how many of them its last request reported

    @property
    def offer(self) -> dict[str, Any]:
        return {"name": self.name, "engines": [self.ENGINE], "features": _FEATURES, **_ABILITIES}

    def request(self) -> dict[str, Any]:
        reports, sizes = [], sizer(self.pace)
        self._sent = left = min(self._pairs, int((self.due - self.began) / PAIR_SECONDS + 1e-9))
        for lease_id, pair_ids in self.held.items():
            reports.append(report_on(lease_id, pair_ids[:left]) | {"release": left >= len(pair_ids)})
            left = max(0, left - len(pair_ids))
        queued = self._pairs - self._sent
        return {
            "worker": self.offer,
            "reports": reports,
            "wants_lease": queued < sizes.refill_threshold,
            "pairs_by_run": {str(run): sizes.pairs_to_lease(queued) for run in self.prepared},
            "fill_pace": True,
        }

    def take(self, reply: dict[str, Any] | None) -> None:
        """Pass None if the request failed."""
        if reply:
            left, self.pace = self._sent, reply["pace_seconds"]
            for (lease_id, pair_ids), receipt in zip(list(self.held.items()), reply["receipts"], strict=True):
                self.held[lease_id], left = pair_ids[left:], max(0, left - len(pair_ids))
                if not (receipt and receipt["held"]):
                    del self.held[lease_id]
            self.began = self.began + self._sent * PAIR_SECONDS if self.held else self.due
            if lease := reply["lease"]:
                first = lease["pairs"][0]["id"]
                self.held[lease["id"]] = range(first, first + len(lease["pairs"]))
                self.prepared = tuple({*self.prepared, lease["run_id"]})
        next_news = min(self.began + PAIR_SECONDS, self.due + _HEARTBEAT_SECONDS) if self.held else self.due + 1
        self.due = max(self.due + self.pace * random.uniform(1, SPREAD), next_news, self.due + 0.1)

    @property
    def _pairs(self) -> int:
        return sum(map(len, self.held.values()))
