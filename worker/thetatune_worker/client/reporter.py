"""Reports the results of the leases that a worker holds, renews and releases those leases, and takes new ones.

The worker has one turn in each of the server's paces, and does all of that in one request. A lease goes by its own
routes if the server is too old for that request, or if it has something unusual to send.
"""

import math
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.protocol.leases import (
    MAX_SYNC_BYTES,
    MAX_SYNC_REPORTS,
    EngineIdentity,
    LeaseReport,
    LeaseRequest,
    Problem,
    RefereeFailure,
    Report,
    Result,
    SyncRequest,
)
from thetatune.protocol.pace import SPREAD
from thetatune_worker.client.api import Api, LeaseAnswer, LeaseRef
from thetatune_worker.client.backoff import Backoff
from thetatune_worker.client.outbox import Outbox
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Unplayable

_HEARTBEATS_PER_LEASE = 3  # so that a lease survives one lost heartbeat
_MAX_HEARTBEAT_SECONDS = 300.0
_TRIES_BEFORE_SKIPPING = 5
_LEFTOVER_SECONDS = 1.0
_OFFER_BYTES = 16 << 10  # what a request holds besides its reports
_GAMES_BYTES = MAX_SYNC_BYTES * 3 // 4  # of saved games in one report, so that neither a proxy nor the server minds


@dataclass(eq=False)
class HeldLease:
    """A lease, from its arrival until its results are reported and its unplayed pairs are released."""

    ref: LeaseRef
    journal: Path | None
    unplayed: int
    heartbeat_seconds: float = math.inf
    due: float = 0.0  # when to send its next report or heartbeat, on the monotonic clock
    unsent: list[Result] = field(default_factory=list)
    failures: list[RefereeFailure] = field(default_factory=list)  # not yet sent
    engine: EngineIdentity | None = None
    base: EngineIdentity | None = None  # in a test
    pair_seconds: float | None = None
    lost: bool = False  # the server has taken its pairs back
    closed: bool = False  # no more results will come
    problem: Problem | None = None
    backoff: Backoff = field(default_factory=Backoff)

    def report(self, results: list[Result]) -> Report:
        return Report(results=results, engine=self.engine, base=self.base, pair_seconds=self.pair_seconds)

    @property
    def is_unusual(self) -> bool:
        """Whether it has something to send that `sync` doesn't take, or that a proxy might refuse."""
        games_failed = self.backoff.waits and any(result.saved_games for result in self.unsent)
        return bool(self.failures or self.problem or _has_records(self.unsent) or games_failed)


class Reporter:
    """`serve` runs in a thread of its own. Other threads call the other methods."""

    def __init__(
        self,
        api: Api,
        outbox: Outbox,
        say: Callable[[str], None],
        lost: Callable[[HeldLease], None],
        *,
        dedicated: bool,
    ) -> None:
        self._api, self._outbox, self._say, self._on_lost, self._dedicated = api, outbox, say, lost, dedicated
        self._changed = threading.Condition()
        self._sending = threading.Lock()  # keeps a lease's results in their order
        self._shutting_down = False
        self._next_turn = 0.0  # on the monotonic clock
        self._turn_reserved = False
        self._last_request: LeaseRequest | None = None
        self._held_leases: list[HeldLease] = []
        for recovered in outbox.recovered_leases:
            held_lease = HeldLease(recovered.ref, recovered.journal, unplayed=1, closed=True)
            for report in recovered.reports:
                held_lease.unsent += report.results
                held_lease.engine, held_lease.base = report.engine, report.base
            self._held_leases.append(held_lease)

    @property
    def unsent(self) -> int:
        with self._changed:
            return sum(len(held_lease.unsent) for held_lease in self._held_leases)

    def track(self, ref: LeaseRef, pairs: int, seconds: float) -> HeldLease:
        interval = min(seconds / _HEARTBEATS_PER_LEASE, _MAX_HEARTBEAT_SECONDS)
        held_lease = HeldLease(ref, self._outbox.open_journal(ref), pairs, interval, time.monotonic() + interval)
        with self._changed:
            self._held_leases.append(held_lease)
            self._changed.notify()
        return held_lease

    def add_result(
        self,
        held_lease: HeldLease,
        result: Result,
        engine: EngineIdentity,
        within: float,
        base: EngineIdentity | None = None,
    ) -> None:
        """Store a result, and send it within `within` seconds, together with any that arrive meanwhile."""
        self._outbox.append(held_lease.journal, Report(results=[result], engine=engine, base=base))
        with self._changed:
            held_lease.unsent.append(result)
            held_lease.unplayed -= 1
            held_lease.engine, held_lease.base = engine, base
            self._schedule_within(held_lease, within)

    def add_failure(self, held_lease: HeldLease, failure: RefereeFailure) -> None:
        with self._changed:
            held_lease.failures.append(failure)
            self._schedule_within(held_lease, 0)

    def close(self, held_lease: HeldLease, refusal: Unplayable | None = None) -> None:
        """Release the lease's unplayed pairs. With a refusal, also tell the server that the worker leaves the run."""
        with self._changed:
            held_lease.closed = True
            # A dedicated worker doesn't leave its run over a problem of its own, or the run couldn't be resumed.
            if refusal and (refusal.blames_run or not self._dedicated):
                held_lease.problem = Problem(message=str(refusal), blames_run=refusal.blames_run)
            if held_lease.unplayed or held_lease.problem:
                self._schedule_within(held_lease, 0)

    def reserve_turn(self) -> float:
        """Keep the next turn for `lease`, and return the seconds until it."""
        with self._sending, self._changed:
            self._turn_reserved = True
            return max(0.0, self._next_turn - time.monotonic())

    def lease(self, request: LeaseRequest) -> LeaseAnswer:
        """Send all results first, so that the lease is drawn around a θ that includes them."""
        with self._sending, self._turn():
            self._turn_reserved, self._last_request = False, request
            if answer := self._sync(request, wants_lease=True):
                return answer
            for held_lease in self._leases(lambda each: bool(each.unsent or each.closed) or _is_due(each)):
                self._update_or_skip(held_lease)
            return self._api.lease(request)

    def serve(self) -> None:
        while self._wait_until_due():
            with self._sending:
                if self._seconds_until_due() <= 0:  # `lease` may have taken the turn meanwhile
                    with self._turn(), suppress(ServerUnavailable):
                        self._send_due()

    def shut_down(self) -> None:
        """Close every lease. `serve` returns once each lease is finished with, or its request has failed twice."""
        with self._changed:
            self._shutting_down = True
            for held_lease in self._held_leases:
                held_lease.closed, held_lease.due = True, 0.0
                held_lease.backoff.reset()
            self._changed.notify()

    def _wait_until_due(self) -> bool:
        with self._changed:
            while True:
                if self._shutting_down and all(held_lease.backoff.waits > 1 for held_lease in self._held_leases):
                    return False  # the outbox keeps the unsent results
                left = self._seconds_until_due()
                if left <= 0:
                    return True
                if self._shutting_down and left > 1:
                    return False
                self._changed.wait(min(left, _MAX_HEARTBEAT_SECONDS))

    def _schedule_within(self, held_lease: HeldLease, within: float) -> None:
        due = time.monotonic() + within
        if due < held_lease.due and not held_lease.backoff.waits:
            held_lease.due = due
            self._changed.notify()

    def _seconds_until_due(self) -> float:
        """A worker that is stopping doesn't wait for its turn."""
        with self._changed:
            due = min((held_lease.due for held_lease in self._held_leases), default=math.inf)
            if not self._shutting_down:
                due = math.inf if self._turn_reserved else max(due, self._next_turn)
            return due - time.monotonic()

    def _leases(self, wanted: Callable[[HeldLease], bool] = lambda _: True) -> list[HeldLease]:
        with self._changed:
            return list(filter(wanted, self._held_leases))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """A request that fails uses its turn up too, so a fleet comes back to a restarted server at the usual rate."""
        try:
            yield
        finally:
            with self._changed:
                self._next_turn = time.monotonic() + self._api.pace_seconds * random.uniform(1, SPREAD)
                self._changed.notify()

    def _send_due(self) -> None:
        if not (self._last_request and self._sync(self._last_request, wants_lease=False)):
            for held_lease in self._leases(_is_due):
                with suppress(ServerUnavailable):
                    self._update_server(held_lease)

    def _sync(self, request: LeaseRequest, *, wants_lease: bool) -> LeaseAnswer | None:
        """Update every lease in one request. Return None if the server doesn't take it."""
        if not self._api.can_sync:
            return None
        reports = self._reports_to_sync()
        try:
            for held_lease in self._leases(lambda each: each not in reports):
                self._update_or_skip(held_lease)
            reply = self._api.sync(
                SyncRequest(**dict(request), reports=list(reports.values()), wants_lease=wants_lease)
            )
        except ServerUnavailable as outage:
            for held_lease in reports:
                self._note_outage(held_lease, outage)
            raise
        if reply is None:
            return None
        receipts, answer = reply
        for (held_lease, report), receipt in zip(reports.items(), receipts, strict=True):
            if receipt is None:
                with suppress(ServerUnavailable):
                    self._update_server(held_lease)
                continue
            with self._changed:
                del held_lease.unsent[: len(report.results)]
                held_lease.due = time.monotonic() + held_lease.heartbeat_seconds
                if held_lease.unsent:  # they came while the request was in flight
                    held_lease.due = min(held_lease.due, time.monotonic() + _LEFTOVER_SECONDS)
            self._note_update(held_lease, receipt.held > 0, closed=report.release and not held_lease.problem)
        return answer

    def _reports_to_sync(self) -> dict[HeldLease, LeaseReport]:
        """As many as fit in one request."""
        reports: dict[HeldLease, LeaseReport] = {}
        room = MAX_SYNC_BYTES - _OFFER_BYTES
        for held_lease in self._leases(lambda each: not each.is_unusual)[:MAX_SYNC_REPORTS]:
            with self._changed:
                fields, closed = dict(held_lease.report(list(held_lease.unsent))), held_lease.closed
            report = LeaseReport(**fields, lease=held_lease.ref.id, release=closed)
            if (size := len(report.model_dump_json(exclude_none=True).encode())) <= room:
                reports[held_lease], room = report, room - size
        return reports

    def _update_or_skip(self, held_lease: HeldLease) -> None:
        try:
            self._update_server(held_lease)
        except ServerUnavailable:
            if held_lease.backoff.waits <= _TRIES_BEFORE_SKIPPING:  # one failing lease mustn't stop all work
                raise

    def _update_server(self, held_lease: HeldLease) -> None:
        with self._changed:
            results, closed = list(held_lease.unsent), held_lease.closed
            held_lease.due = time.monotonic() + held_lease.heartbeat_seconds
        try:
            has_pairs = self._send(held_lease, results, closed)
        except ServerUnavailable as outage:
            self._note_outage(held_lease, outage)
            raise
        self._note_update(held_lease, has_pairs, closed=closed)

    def _note_outage(self, held_lease: HeldLease, outage: ServerUnavailable) -> None:
        with self._changed:
            wait = min(held_lease.backoff.next(outage.retry_after), held_lease.heartbeat_seconds)
            held_lease.due = time.monotonic() + max(wait, outage.retry_after)
            self._changed.notify()

    def _note_update(self, held_lease: HeldLease, has_pairs: bool, *, closed: bool) -> None:
        """The server has taken all that was sent. `closed` is whether that was the lease's last."""
        with self._changed:
            held_lease.backoff.reset()
            if closed:
                self._held_leases.remove(held_lease)
                self._outbox.discard(held_lease.journal)
                self._changed.notify()
                return
            if held_lease.closed:  # it was closed while the request was in flight
                self._schedule_within(held_lease, 0)
            newly_lost = not has_pairs and not held_lease.lost
            held_lease.lost |= not has_pairs
        if newly_lost:
            self._on_lost(held_lease)

    def _send(self, held_lease: HeldLease, results: list[Result], closed: bool) -> bool:
        """Send a report, heartbeat, problem or release, as needed. Return whether the lease may still hold pairs."""
        has_pairs = not held_lease.lost
        while held_lease.failures:
            self._api.failure(held_lease.ref, held_lease.failures[0])
            del held_lease.failures[0]
        for batch in _batches(results):
            try:
                has_pairs = self._report(held_lease, batch)
            except RequestRefused as refusal:
                has_pairs = False
                self._say(f"Dropped {len(batch):,} result(s) of run {held_lease.ref.run_id}: {refusal}")
            with self._changed:
                del held_lease.unsent[: len(batch)]
        if has_pairs and not closed and not results:
            has_pairs = self._api.heartbeat(held_lease.ref)
        if closed and held_lease.problem:
            self._api.problem(held_lease.ref, held_lease.problem)
        elif closed and has_pairs and held_lease.unplayed:
            self._api.release(held_lease.ref)
        return has_pairs

    def _report(self, held_lease: HeldLease, results: list[Result]) -> bool:
        try:
            return self._api.report(held_lease.ref, held_lease.report(results))
        except (RequestRefused, ServerUnavailable) as failure:
            # A proxy may have found it too large, and the results matter more than the records and the games.
            may_pass_soon = isinstance(failure, ServerUnavailable) and not held_lease.backoff.waits
            if (smaller := [_trimmed(result, keep_games=may_pass_soon) for result in results]) == results:
                raise
        if not may_pass_soon and any(result.saved_games for result in results):
            self._say(f"A report for run {held_lease.ref.run_id} didn't get through, so it is tried without its games.")
        return self._report(held_lease, smaller)


def _batches(results: list[Result]) -> Iterator[list[Result]]:
    first = size = 0
    for index, result in enumerate(results):
        if (size := size + (own := len(result.saved_games or ""))) > _GAMES_BYTES:
            yield results[first:index]
            first, size = index, own
    if results:
        yield results[first:]


def _is_due(held_lease: HeldLease) -> bool:
    return held_lease.due <= time.monotonic()


def _has_records(results: list[Result]) -> bool:
    return any(fault.record for result in results for fault in result.faults)


def _trimmed(result: Result, keep_games: bool) -> Result:
    faults = tuple(fault.model_copy(update={"record": None}) for fault in result.faults)
    return result.model_copy(update={"faults": faults, "saved_games": result.saved_games if keep_games else None})
