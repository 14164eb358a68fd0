"""Tracks leased pairs: submits them to the game pool, and passes their results to the reporter."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from thetatune.protocol.leases import Lease, RefereeFailure, Result
from thetatune.protocol.saved_games import encode_games
from thetatune_worker.client.reporter import HeldLease, Reporter
from thetatune_worker.errors import Unplayable
from thetatune_worker.games.pool import FailedPair, GamePool, Pair, PlayedPair
from thetatune_worker.run_loop.fault_records import FaultRecorder
from thetatune_worker.run_loop.lease_size import report_delay
from thetatune_worker.run_loop.run_preparation import PreparedRun

_FAULTS_SHOWN = 10  # after this many faults, only every hundredth is shown


@dataclass(frozen=True)
class _Origin:
    run: PreparedRun
    held_lease: HeldLease
    pair_id: int
    keep_games: bool


class PairQueue:
    """Safe to share between threads. `changed` is notified whenever pairs leave the queue."""

    def __init__(self, pool: GamePool, reporter: Reporter, say: Callable[[str], None]) -> None:
        self._pool, self._reporter, self._say = pool, reporter, say
        self._counts: Counter[HeldLease] = Counter()
        self._runs: dict[HeldLease, PreparedRun] = {}
        self._fault_recorder = FaultRecorder()
        self.changed = threading.Condition()
        self.size = 0  # pairs that are waiting or being played
        self.played = 0
        self.faults = 0
        self.core_seconds = 0.0

    def add(self, lease: Lease, held_lease: HeldLease, run: PreparedRun) -> None:
        with self.changed:
            if held_lease.lost or run.refusal or not lease.pairs:
                self._reporter.close(held_lease)
                return
            self._counts[held_lease], self._runs[held_lease] = len(lease.pairs), run
            self.size += len(lease.pairs)
            self._resize_pool()
            self._pool.submit(
                Pair(
                    run.setup,
                    pair.opening or "",
                    run.numbers(pair.plus),
                    run.numbers(pair.minus),
                    pair.k + 1,
                    _Origin(run, held_lease, pair.id, lease.keep_games),
                    pair.seed,
                )
                for pair in lease.pairs
            )

    def record_outcome(self, outcome: PlayedPair | FailedPair) -> None:
        origin: _Origin = outcome.pair.tag
        with self.changed:
            if isinstance(outcome, FailedPair):
                if outcome.played_again:
                    self._note_failure(outcome, origin)
                    return
                self._refuse_run(origin, Unplayable(outcome.message, blames_run=outcome.by_referee))
            elif not origin.run.refusal:
                self._score(outcome, origin)
            self._remove(origin.held_lease)

    def drop(self, held_lease: HeldLease) -> None:
        """Drop a lost lease's waiting pairs. Pairs in play continue, since a late result may still count."""
        with self.changed:
            for _ in self._pool.drop(lambda pair: pair.tag.held_lease is held_lease):
                self._remove(held_lease)

    def size_in_pairs_of(self, run: PreparedRun) -> int:
        """Return how many of this run's pairs would take as long as those in the queue."""
        with self.changed:
            own = run.pair_seconds.value
            others = ((count, self._runs[held_lease].pair_seconds.value) for held_lease, count in self._counts.items())
            return round(sum(count * (seconds / own if seconds and own else 1) for count, seconds in others))

    def stop_engines(self) -> None:
        """End the engines if no pair is queued, to free their memory. The next lease starts them again."""
        with self.changed:
            if not self.size:
                self._pool.resize(0)

    def _score(self, played: PlayedPair, origin: _Origin) -> None:
        run = origin.run
        run.pair_seconds.add(played.seconds)
        origin.held_lease.pair_seconds = run.pair_seconds.value
        faults = self._fault_recorder.faults(run.id, played)
        saved = encode_games(played.pgn) if origin.keep_games else None
        result = Result(id=origin.pair_id, games=played.scores, faults=faults, digest=played.digest, saved_games=saved)
        within = report_delay(run.pair_seconds.value)
        self._reporter.add_result(origin.held_lease, result, run.identity, within, base=run.base_identity)
        if played.suspensions:
            self._say(f"This machine was suspended, so pair {played.pair.number:,} of run {run.id} was played again.")
        self.played += 1
        self.core_seconds += played.seconds * run.setup.threads
        for fault in faults:
            self._count_fault(run, fault.reason.replace("_", " "), fault.detail.partition("\n")[0])
        if diagnosis := run.first_games.add(played):
            self._refuse_run(origin, Unplayable(diagnosis, blames_run=True))

    def _note_failure(self, failed: FailedPair, origin: _Origin) -> None:
        if not origin.run.refusal:
            self._reporter.add_failure(origin.held_lease, RefereeFailure(message=failed.message))
            self._count_fault(origin.run, "not scored, and played again", failed.message)

    def _count_fault(self, run: PreparedRun, kind: str, text: str) -> None:
        self.faults += 1
        if self.faults <= _FAULTS_SHOWN or self.faults % 100 == 0:
            self._say(f"Fault {self.faults:,}, in run {run.id} ({kind}): {text}")

    def _refuse_run(self, origin: _Origin, refusal: Unplayable) -> None:
        if origin.run.refusal:
            return
        origin.run.refusal = refusal
        self._reporter.close(origin.held_lease, refusal)
        for pair in self._pool.drop(lambda pair: pair.tag.run is origin.run, playing=True):
            self._remove(pair.tag.held_lease)

    def _remove(self, held_lease: HeldLease) -> None:
        self.size -= 1
        self._counts[held_lease] -= 1
        if not self._counts[held_lease]:
            del self._counts[held_lease], self._runs[held_lease]
            self._reporter.close(held_lease)
            self._resize_pool()
        self.changed.notify_all()

    def _resize_pool(self) -> None:
        """While several runs have pairs queued, play as many games at once as the most demanding run allows."""
        if self._runs:
            self._pool.resize(min(run.slots for run in self._runs.values()))
