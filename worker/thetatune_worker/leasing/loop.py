"""The lease loop: keeps the worker's hand just full enough, and waits when there is nothing to lease."""

import math
import secrets
import threading
import time
from collections.abc import Callable
from importlib.metadata import version

from thetatune.errors import ThetatuneError
from thetatune.protocol.leases import LeaseRequest, WorkerOffer
from thetatune_worker.client.api import Api, Granted, NoWork, Unreadable
from thetatune_worker.client.backoff import Backoff
from thetatune_worker.client.reporter import Reporter
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Stopped, Unplayable
from thetatune_worker.games.diagnosis import FIRST_GAMES
from thetatune_worker.leasing.capacity import Capacity
from thetatune_worker.leasing.lease_size import LeaseSizer, RecentMean
from thetatune_worker.leasing.pair_queue import PairQueue
from thetatune_worker.leasing.run_preparation import PreparedRun, RunPreparer
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.settings import WorkerSettings

_REST_SECONDS = 30.0  # idle for this long, a worker ends its engines
_SIGNAL_SECONDS = 0.1  # a scheduler signals all of a job's processes, and a build that it ends has not failed
_REFUSALS_BEFORE_IDLE = 3  # after fewer, the server may well have a run that it can play


class LeaseLoop:
    def __init__(
        self,
        settings: WorkerSettings,
        name: str,
        api: Api,
        courier: Reporter,
        hand: PairQueue,
        stopping: threading.Event,
        say: Callable[[str], None],
    ) -> None:
        self._settings, self._api, self._courier, self._hand = settings, api, courier, hand
        self._stopping, self._say = stopping, say
        self._own_run = settings.run_id is not None
        capacity = Capacity.of(settings)
        self._offer = _offer(settings, name, capacity)
        self._runs = RunPreparer(settings, api, capacity, stopping, say, self._clear_machine)
        self._latest: PreparedRun | None = None
        self._lease_seconds = RecentMean()
        self._idle_since: float | None = None
        # An idle worker waits about a tenth of the time that it has been idle.
        self._idling = Backoff(0.1, 1.1, 0.5) if self._own_run else Backoff(0.25, 1.1, 15.0)
        self._retrying = Backoff()
        self._refusing = Backoff(0.1, 2.0, 300.0)  # for a server that offers a run again after it was refused
        self.activity = "Starting"
        self._admitted = False

    def run(self, admitted: Callable[[], object]) -> None:
        """Until the worker is stopped, or has been idle for as long as it may."""
        try:
            self._runs.check_named_engines()
            while not self._idle_too_long():
                self._wait_for(self._needs_pairs)
                self._leave_refused_runs()
                try:
                    self._lease(admitted)
                except ServerUnavailable as away:
                    self._wait_for_server(away)
            self._say(f"Stopping: no work for {self._settings.idle_seconds:,.0f} s.")
        except Stopped:
            pass

    def close(self) -> None:
        self._runs.forget()

    def _lease(self, admitted: Callable[[], object]) -> None:
        played, started = self._hand.played, time.monotonic()
        self._courier.flush()
        try:
            answer = self._api.lease(self._request())
        except RequestRefused as refused:
            raise ThetatuneError(f"The server refuses this worker: {refused}") from None
        if not self._admitted:
            self._admitted = True
            admitted()
        elif self._retrying.waits > 1:
            self._say("The server is back.")
        if isinstance(answer, NoWork):
            self._idle(answer, played)
        elif isinstance(answer, Unreadable):
            refusal = Unplayable(f"This worker can't accept the run's lease: {answer.reason}.")
            self._courier.close(self._courier.hold(answer.ticket, 1, math.inf), refusal)
            self._leave(answer.ticket.run_id, refusal)
        else:
            self._lease_seconds.add(time.monotonic() - started)
            self._accept(answer)
        self._retrying.reset()  # not before, or a download that keeps breaking off would be retried at full speed

    def _request(self) -> LeaseRequest:
        in_hand = self._hand.size
        by_run = {run.id: self._pace(run).pairs_to_lease(in_hand) for run in self._runs.ready}
        # A new run may need a build, and its games may be slow, so little of it is taken on trust.
        pairs = 1
        if self._latest and in_hand:
            pairs = min(by_run.get(self._latest.id, 1), 2 * self._latest.slots)
        return LeaseRequest(worker=self._offer, pairs=pairs, run_id=self._settings.run_id, pairs_by_run=by_run)

    def _accept(self, granted: Granted) -> None:
        holding = self._courier.hold(granted.ticket, len(granted.lease.pairs), granted.seconds)
        try:
            self._check_not_stopped()
            run = self._runs.prepare(granted.lease, granted.ticket)
        except Unplayable as refusal:
            self._pause(_SIGNAL_SECONDS)
            self._courier.close(holding, refusal)
            self._leave(granted.ticket.run_id, refusal)
            return
        except ServerUnavailable:
            self._courier.close(holding)
            raise
        self._hand.take(granted.lease, holding, run)
        playing = f"Playing {run.description}, {run.slots} game{'s' * (run.slots > 1)} at once"
        if run.announced and self.activity.startswith("Playing"):
            self.activity = playing  # runs that share a worker take turns at every lease
        self._show(playing)
        self._latest, self._idle_since, run.announced = run, None, True
        if not granted.lease.pairs:
            self._pause(self._idling.next())
            return
        self._idling.reset()
        if run.first_games.games >= FIRST_GAMES and not run.refusal:
            self._refusing.reset()

    def _idle(self, no_work: NoWork, played: int) -> None:
        """`played` is the count when the server was last told of our results."""
        self._refusing.reset()
        wait = self._idling.next(0.0 if self._own_run else no_work.retry_after)
        if self._hand.size or self._hand.played > played:
            # Our own pairs may be all that the run is waiting for, so the answer holds only until one of them ends.
            slots = self._latest.slots if self._latest else 1
            self._wait_for(
                lambda: not self._hand.size or (self._hand.played > played and self._hand.size < slots), wait
            )
            return
        self._idle_since = self._idle_since or time.monotonic()
        if time.monotonic() > self._idle_since + _REST_SECONDS:
            self._hand.rest()
            self._runs.forget()
        self._show(f"Idle: {no_work.reason}")
        self._pause(wait)

    def _wait_for_server(self, away: ServerUnavailable) -> None:
        # One failure is only a connection that had gone stale, and a short wait at the start ends in its own error.
        if self._retrying.waits and (self._admitted or self._settings.wait or away.retry_after):
            self._show(f"Waiting for the server: {away}", even_for_own_run=True)
        self._idle_since = None
        self._pause(self._retrying.next(away.retry_after))

    def _leave_refused_runs(self) -> None:
        for run in self._runs.ready:
            if run.refusal:
                self._leave(run.id, run.refusal)

    def _leave(self, run_id: int, refusal: Unplayable) -> None:
        if self._own_run:
            raise refusal
        self._runs.forget(lambda run: run.id == run_id)
        self._say(f"Leaving run {run_id}. {refusal}")
        self.activity = f"Idle: left run {run_id}"
        if not self._hand.size and self._refusing.waits >= _REFUSALS_BEFORE_IDLE:
            self._idle_since = self._idle_since or time.monotonic()
        self._pause(self._refusing.next())

    def _clear_machine(self, job: str) -> None:
        """A build would rob games of their time, and games would slow a bench."""
        self._wait_for(lambda: not self._hand.size)
        self._leave_refused_runs()
        self._hand.rest()
        self._show(job, even_for_own_run=True)

    def _pace(self, run: PreparedRun) -> LeaseSizer:
        return LeaseSizer(run.slots, run.pair_seconds.value, self._lease_seconds.value)

    def _needs_pairs(self) -> bool:
        return self._latest is None or self._hand.size < self._pace(self._latest).stock

    def _idle_left(self) -> float:
        if self._idle_since is None or self._settings.idle_seconds is None:
            return math.inf
        return self._idle_since + self._settings.idle_seconds - time.monotonic()

    def _idle_too_long(self) -> bool:
        return self._idle_left() <= 0

    def _pause(self, seconds: float) -> None:
        self._stopping.wait(max(0.0, min(seconds, self._idle_left())))
        self._check_not_stopped()

    def _wait_for(self, condition: Callable[[], bool], seconds: float | None = None) -> None:
        with self._hand.changed:
            self._hand.changed.wait_for(lambda: self._stopping.is_set() or condition(), seconds)
        self._check_not_stopped()

    def _check_not_stopped(self) -> None:
        if self._stopping.is_set():
            raise Stopped

    def _show(self, activity: str, *, even_for_own_run: bool = False) -> None:
        if activity != self.activity and (even_for_own_run or not self._own_run):
            self._say(activity)
        self.activity = activity


def _offer(settings: WorkerSettings, name: str, capacity: Capacity) -> WorkerOffer:
    return WorkerOffer(
        name=name,
        engines=list(settings.engines),
        version=version("thetatune"),
        instance=secrets.token_hex(8),
        platform=this_platform(),
        cores=capacity.cores if capacity.binding else None,
        concurrency=capacity.concurrency,
        memory_mb=capacity.memory_mb if capacity.binding else None,
        downloads=settings.consent.downloads,
        repositories=list(settings.consent.repositories),
    )
