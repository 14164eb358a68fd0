"""Looks after the leases that a worker holds: reports their results, renews them and gives them back."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.protocol.leases import EngineIdentity, Problem, Report, Result
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.client.backoff import Backoff
from thetatune_worker.client.outbox import Outbox
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Unplayable

_HEARTBEATS_PER_LEASE = 3  # so that one can get lost
_LONGEST_SILENCE = 300.0
_TRIES_BEFORE_PASSING_OVER = 5


@dataclass(eq=False)
class HeldLease:
    """A lease, from its arrival until the server has heard all there is to say of it."""

    ticket: LeaseRef
    journal: Path | None
    unplayed: int
    heartbeat_seconds: float = math.inf
    due: float = 0.0  # when the server should next hear of it, on the monotonic clock
    unsent: list[Result] = field(default_factory=list)
    engine: EngineIdentity | None = None
    lost: bool = False  # the server has taken its pairs back
    closed: bool = False  # no more results will come
    problem: Problem | None = None
    backoff: Backoff = field(default_factory=Backoff)


class Reporter:
    """`serve` takes a thread of its own. The other methods are for the other threads."""

    def __init__(
        self, api: Api, outbox: Outbox, say: Callable[[str], None], lost: Callable[[HeldLease], None], *, own_run: bool
    ) -> None:
        self._api, self._outbox, self._say, self._lost, self._own_run = api, outbox, say, lost, own_run
        self._changed = threading.Condition()
        self._sending = threading.Lock()  # keeps a lease's results in their order
        self._retired = False
        self._holdings: list[HeldLease] = []
        for leftover in outbox.leftovers:
            holding = HeldLease(leftover.ticket, leftover.journal, unplayed=1, closed=True)
            for report in leftover.reports:
                holding.unsent += report.results
                holding.engine = report.engine
            self._holdings.append(holding)

    @property
    def unsent(self) -> int:
        with self._changed:
            return sum(len(holding.unsent) for holding in self._holdings)

    def hold(self, ticket: LeaseRef, pairs: int, seconds: float) -> HeldLease:
        interval = min(seconds / _HEARTBEATS_PER_LEASE, _LONGEST_SILENCE)
        holding = HeldLease(ticket, self._outbox.open_journal(ticket), pairs, interval, time.monotonic() + interval)
        with self._changed:
            self._holdings.append(holding)
            self._changed.notify()
        return holding

    def post(self, holding: HeldLease, result: Result, engine: EngineIdentity, within: float) -> None:
        """Keep a result, and send it in at most `within` seconds, with any that follow."""
        self._outbox.append(holding.journal, Report(results=[result], engine=engine))
        with self._changed:
            holding.unsent.append(result)
            holding.unplayed -= 1
            holding.engine = engine
            self._bring_forward(holding, within)

    def close(self, holding: HeldLease, refusal: Unplayable | None = None) -> None:
        """Give back whatever of the lease is unplayed. With a refusal, the worker also leaves the run."""
        with self._changed:
            holding.closed = True
            # A run's own worker stays in it through trouble of its own, or the run couldn't be resumed.
            if refusal and (refusal.blames_run or not self._own_run):
                holding.problem = Problem(message=str(refusal), blames_run=refusal.blames_run)
            if holding.unplayed or holding.problem:
                self._bring_forward(holding, 0)

    def flush(self) -> None:
        """Send all results now, so that the next lease is drawn around a θ that knows them."""
        with self._sending:
            with self._changed:
                pending = [holding for holding in self._holdings if holding.unsent or holding.closed]
            for holding in pending:
                try:
                    self._visit(holding)
                except ServerUnavailable:
                    if holding.backoff.waits <= _TRIES_BEFORE_PASSING_OVER:  # one bad lease mustn't end all work
                        raise

    def serve(self) -> None:
        while self._wait_until_due():
            with self._sending:
                with self._changed:
                    due = [holding for holding in self._holdings if holding.due <= time.monotonic()]
                for holding in due:
                    try:
                        self._visit(holding)
                    except ServerUnavailable:
                        continue

    def retire(self) -> None:
        """Close every lease. `serve` returns once each is settled or has been tried twice."""
        with self._changed:
            self._retired = True
            for holding in self._holdings:
                holding.closed, holding.due = True, 0.0
                holding.backoff.reset()
            self._changed.notify()

    def _wait_until_due(self) -> bool:
        with self._changed:
            while True:
                if self._retired and all(holding.backoff.waits > 1 for holding in self._holdings):
                    return False  # the outbox keeps what is left
                left = min((holding.due for holding in self._holdings), default=math.inf) - time.monotonic()
                if left <= 0:
                    return True
                if self._retired and left > 1:
                    return False
                self._changed.wait(min(left, _LONGEST_SILENCE))

    def _bring_forward(self, holding: HeldLease, within: float) -> None:
        due = time.monotonic() + within
        if due < holding.due and not holding.backoff.waits:
            holding.due = due
            self._changed.notify()

    def _visit(self, holding: HeldLease) -> None:
        with self._changed:
            results, closed = list(holding.unsent), holding.closed
            holding.due = time.monotonic() + holding.heartbeat_seconds
        try:
            held = self._send(holding, results, closed)
        except ServerUnavailable as away:
            with self._changed:
                wait = max(min(holding.backoff.next(away.retry_after), holding.heartbeat_seconds), away.retry_after)
                holding.due = time.monotonic() + wait
                self._changed.notify()
            raise
        with self._changed:
            holding.backoff.reset()
            if closed:
                self._holdings.remove(holding)
                self._outbox.discard(holding.journal)
                self._changed.notify()
                return
            if holding.closed:  # while the request was on its way
                self._bring_forward(holding, 0)
            newly_lost = not held and not holding.lost
            holding.lost |= not held
        if newly_lost:
            self._lost(holding)

    def _send(self, holding: HeldLease, results: list[Result], closed: bool) -> bool:
        """Whether the lease may still hold pairs."""
        held = not holding.lost
        if results:
            try:
                held = self._api.report(holding.ticket, Report(results=results, engine=holding.engine))
            except RequestRefused as refusal:
                held = False
                self._say(f"Dropped {len(results):,} result(s) of run {holding.ticket.run_id}: {refusal}")
            with self._changed:
                del holding.unsent[: len(results)]
        elif held and not closed:
            held = self._api.heartbeat(holding.ticket)
        if closed and holding.problem:
            self._api.problem(holding.ticket, holding.problem)
        elif closed and held and holding.unplayed:
            self._api.release(holding.ticket)
        return held
