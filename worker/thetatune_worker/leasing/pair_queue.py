"""The pairs that a worker has in hand: from their lease, through the game pool, to the courier."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from thetatune.protocol.leases import Lease, Result
from thetatune_worker.client.reporter import HeldLease, Reporter
from thetatune_worker.errors import Unplayable
from thetatune_worker.games.pool import Failed, GamePool, Pair, Played
from thetatune_worker.leasing.lease_size import report_delay
from thetatune_worker.leasing.run_preparation import PreparedRun

_FAULTS_SAID = 10  # after these, only every hundredth


@dataclass(frozen=True)
class _Origin:
    run: PreparedRun
    holding: HeldLease
    pair_id: int


class PairQueue:
    """Safe to share between threads. `changed` is notified whenever pairs leave it."""

    def __init__(self, pool: GamePool, courier: Reporter, say: Callable[[str], None]) -> None:
        self._pool, self._courier, self._say = pool, courier, say
        self._counts: Counter[HeldLease] = Counter()
        self._runs: dict[HeldLease, PreparedRun] = {}
        self.changed = threading.Condition()
        self.size = 0  # pairs that wait or are in play
        self.played = 0
        self.faults = 0
        self.core_seconds = 0.0

    def take(self, lease: Lease, holding: HeldLease, run: PreparedRun) -> None:
        with self.changed:
            if holding.lost or run.refusal or not lease.pairs:
                self._courier.close(holding)
                return
            self._counts[holding], self._runs[holding] = len(lease.pairs), run
            self.size += len(lease.pairs)
            self._fit_pool()
            self._pool.submit(
                Pair(run.setup, pair.opening, pair.plus, pair.minus, pair.k + 1, _Origin(run, holding, pair.id))
                for pair in lease.pairs
            )

    def settle(self, outcome: Played | Failed) -> None:
        origin: _Origin = outcome.pair.tag
        with self.changed:
            if isinstance(outcome, Failed):
                self._give_up(origin, Unplayable(outcome.message))
            elif not origin.run.refusal:
                self._score(outcome, origin)
            self._remove(origin.holding)

    def drop(self, holding: HeldLease) -> None:
        """Forget a lost lease's waiting pairs. Those in play go on, since a late result may still count."""
        with self.changed:
            for _ in self._pool.drop(lambda pair: pair.tag.holding is holding):
                self._remove(holding)

    def rest(self) -> None:
        """End the engines, which hold their memory between pairs. The next lease starts them again."""
        with self.changed:
            if not self.size:
                self._pool.resize(0)

    def _score(self, played: Played, origin: _Origin) -> None:
        run = origin.run
        run.pair_seconds.add(played.seconds)
        result = Result(id=origin.pair_id, games=played.scores, faults=played.faults)
        self._courier.post(origin.holding, result, run.identity, within=report_delay(run.pair_seconds.value))
        self.played += 1
        self.core_seconds += played.seconds * run.setup.threads
        for fault in played.faults:
            self.faults += 1
            if self.faults <= _FAULTS_SAID or self.faults % 100 == 0:
                deed = fault.detail.partition("\n")[0]
                self._say(f"Fault {self.faults:,}, in run {run.id} ({fault.reason.replace('_', ' ')}): {deed}")
        if diagnosis := run.first_games.add(played):
            self._give_up(origin, Unplayable(diagnosis, blames_run=True))

    def _give_up(self, origin: _Origin, refusal: Unplayable) -> None:
        if origin.run.refusal:
            return
        origin.run.refusal = refusal
        self._courier.close(origin.holding, refusal)
        for pair in self._pool.drop(lambda pair: pair.tag.run is origin.run, playing=True):
            self._remove(pair.tag.holding)

    def _remove(self, holding: HeldLease) -> None:
        self.size -= 1
        self._counts[holding] -= 1
        if not self._counts[holding]:
            del self._counts[holding], self._runs[holding]
            self._courier.close(holding)
            self._fit_pool()
        self.changed.notify_all()

    def _fit_pool(self) -> None:
        """While runs overlap, the one whose games are largest decides how many are played at once."""
        if self._runs:
            self._pool.resize(min(run.slots for run in self._runs.values()))
