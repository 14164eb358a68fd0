"""The lease loop: keeps just enough pairs queued, and waits when there is nothing to lease."""

import math
import secrets
import threading
import time
from collections.abc import Callable
from importlib.metadata import version

from thetatune.errors import ThetatuneError
from thetatune.protocol.features import offered_features
from thetatune.protocol.leases import MAX_CPU_FLAGS_LENGTH, MAX_LEASE_PAIRS, LeaseRequest, WorkerOffer
from thetatune_worker.client.api import Api, Granted, NoWork, Unreadable
from thetatune_worker.client.backoff import Backoff
from thetatune_worker.client.reporter import Reporter
from thetatune_worker.errors import RequestRefused, ServerUnavailable, Stopped, Unplayable
from thetatune_worker.games.diagnosis import FIRST_GAMES
from thetatune_worker.provisioning.compilers import installed_compilers
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.run_loop.capacity import Capacity
from thetatune_worker.run_loop.lease_size import LeaseSizer, RecentMean
from thetatune_worker.run_loop.pair_queue import PairQueue
from thetatune_worker.run_loop.run_preparation import PreparedRun, RunPreparer
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.system.cpu_flags import cpu_flags

_IDLE_ENGINE_SECONDS = 30.0  # an idle worker ends its engines after this long
# A scheduler signals each process of a job in turn. After a failed build, wait this long for our own signal, so that a
# build that the scheduler ended isn't reported as a failure.
_SIGNAL_SECONDS = 0.1
_PACE_WORTH_SAYING = 60.0
_REFUSALS_BEFORE_IDLE = 3  # after fewer refusals, the server may well have another run that this worker can play


class LeaseLoop:
    def __init__(
        self,
        settings: WorkerSettings,
        name: str,
        api: Api,
        reporter: Reporter,
        pair_queue: PairQueue,
        stopping: threading.Event,
        say: Callable[[str], None],
    ) -> None:
        self._settings, self._api, self._reporter, self._pair_queue = settings, api, reporter, pair_queue
        self._stopping, self._say = stopping, say
        self._dedicated = settings.run_id is not None
        capacity = Capacity.of(settings)
        self._offer = _offer(settings, name, capacity)
        self._runs = RunPreparer(settings, api, capacity, stopping, say, self._wait_for_games, self._offer.compilers)
        self._latest_run: PreparedRun | None = None
        self._lease_seconds = RecentMean()
        self._idle_since: float | None = None
        # An idle worker waits about a tenth of the time that it has been idle.
        self._idle_backoff = Backoff(0.1, 1.1, 0.5) if self._dedicated else Backoff(0.25, 1.1, 15.0)
        self._retry_backoff = Backoff()
        self._refusal_backoff = Backoff(0.1, 2.0, 300.0)  # for a server that offers a run again after it was refused
        self.activity = "Starting"
        self._token_accepted = self._pace_explained = False
        self._upgrade_explained = ""

    def run(self, on_token_accepted: Callable[[], object]) -> None:
        """Lease until the worker is stopped, or has been idle for `idle_seconds`."""
        try:
            self._runs.validate_named_engines()
            while not self._idle_too_long():
                self._wait_for(self._needs_pairs)
                self._leave_refused_runs()
                self._wait_for_turn()
                try:
                    if not self._idle_too_long():
                        self._lease(on_token_accepted)
                except ServerUnavailable as outage:
                    self._wait_for_server(outage)
            self._say(f"Stopping: no work for {self._settings.idle_seconds:,.0f} s.")
        except Stopped:
            pass

    def close(self) -> None:
        self._runs.forget()

    def _wait_for_turn(self) -> None:
        if self._api.pace_seconds >= _PACE_WORTH_SAYING and not self._pace_explained:
            self._pace_explained = True
            self._say(
                f"The server has many workers, and asks this one to report only every {self._api.pace_seconds:,.0f} s."
            )
        wait = self._reporter.reserve_turn()
        if self._idle_since and time.monotonic() + wait > self._idle_since + _IDLE_ENGINE_SECONDS:
            self._pair_queue.stop_engines()
            self._runs.forget()
        self._pause(wait)

    def _lease(self, on_token_accepted: Callable[[], object]) -> None:
        played, started = self._pair_queue.played, time.monotonic()
        try:
            answer = self._reporter.lease(self._request())
        except RequestRefused as refused:
            raise ThetatuneError(f"The server refuses this worker: {refused}") from None
        if not self._token_accepted:
            self._token_accepted = True
            on_token_accepted()
        elif self._retry_backoff.waits > 1:
            self._say("The server is back.")
        if self._api.how_to_upgrade != self._upgrade_explained:
            self._upgrade_explained = self._api.how_to_upgrade
            self._say(f"Another run needs a newer worker, or an extra. {self._upgrade_explained}")
        if isinstance(answer, NoWork):
            self._idle(answer, played)
        elif isinstance(answer, Unreadable):
            refusal = Unplayable(f"This worker can't accept the run's lease: {answer.reason}.")
            self._reporter.close(self._reporter.track(answer.ref, 1, math.inf), refusal)
            self._leave(answer.ref.run_id, refusal)
        else:
            self._lease_seconds.add(time.monotonic() - started)
            self._accept(answer)
        self._retry_backoff.reset()  # only here, or a download that keeps failing would be retried without backoff

    def _request(self) -> LeaseRequest:
        queued = self._pair_queue.size
        by_run = {
            run.id: min(
                self._sizer(run).pairs_to_lease(queued, self._pair_queue.size_in_pairs_of(run)), MAX_LEASE_PAIRS
            )
            for run in self._runs.ready
        }
        # Ask for few pairs of a run that is new to us: it may need a build, and its games may be slow.
        pairs = 1
        if self._latest_run and queued:
            pairs = min(by_run.get(self._latest_run.id, 1), 2 * self._latest_run.slots)
        return LeaseRequest(
            worker=self._offer, pairs=pairs, run_id=self._settings.run_id, pairs_by_run=by_run, fill_pace=True
        )

    def _accept(self, granted: Granted) -> None:
        held_lease = self._reporter.track(granted.ref, len(granted.lease.pairs), granted.seconds)
        try:
            self._check_not_stopped()
            run = self._runs.prepare(granted.lease, granted.ref)
        except Unplayable as refusal:
            self._pause(_SIGNAL_SECONDS)
            self._reporter.close(held_lease, refusal)
            self._leave(granted.ref.run_id, refusal)
            return
        except ServerUnavailable:
            self._reporter.close(held_lease)
            raise
        self._pair_queue.add(granted.lease, held_lease, run)
        playing = f"Playing {run.description}, {run.slots} game{'s' * (run.slots > 1)} at once"
        if run.announced and self.activity.startswith("Playing"):
            self.activity = playing  # don't announce each switch between runs that share this worker
        self._show(playing)
        self._latest_run, self._idle_since, run.announced = run, None, True
        if not granted.lease.pairs:
            self._pause(self._idle_backoff.next())
            return
        self._idle_backoff.reset()
        if run.first_games.games >= FIRST_GAMES and not run.refusal:
            self._refusal_backoff.reset()

    def _idle(self, no_work: NoWork, played: int) -> None:
        """Wait after the server had no work. `played` is the number of pairs played before the last report."""
        self._refusal_backoff.reset()
        wait = self._idle_backoff.next(0.0 if self._dedicated else no_work.retry_after)
        if self._pair_queue.size or self._pair_queue.played > played:
            # The run may be waiting only for our own pairs, so ask again as soon as one of them ends.
            slots = self._latest_run.slots if self._latest_run else 1
            self._wait_for(
                lambda: (
                    not self._pair_queue.size or (self._pair_queue.played > played and self._pair_queue.size < slots)
                ),
                wait,
            )
            return
        self._idle_since = self._idle_since or time.monotonic()
        self._show(f"Idle: {no_work.reason}")
        self._pause(wait)

    def _wait_for_server(self, outage: ServerUnavailable) -> None:
        # Say nothing of a first failure, which may be just a stale connection. Say nothing during the grace period at
        # the start either, since that ends with an error of its own.
        if self._retry_backoff.waits and (self._token_accepted or self._settings.wait or outage.retry_after):
            self._show(f"Waiting for the server: {outage}", even_if_dedicated=True)
        self._idle_since = None
        self._pause(self._retry_backoff.next(outage.retry_after))

    def _leave_refused_runs(self) -> None:
        for run in self._runs.ready:
            if run.refusal:
                self._leave(run.id, run.refusal)

    def _leave(self, run_id: int, refusal: Unplayable) -> None:
        if self._dedicated:
            raise refusal
        self._runs.forget(lambda run: run.id == run_id)
        self._say(f"Leaving run {run_id}. {refusal}")
        self.activity = f"Idle: left run {run_id}"
        if not self._pair_queue.size and self._refusal_backoff.waits >= _REFUSALS_BEFORE_IDLE:
            self._idle_since = self._idle_since or time.monotonic()
        self._pause(self._refusal_backoff.next())

    def _wait_for_games(self, job: str) -> None:
        """Let the games finish before a long job: a build would take CPU from games, and games would slow a bench."""
        self._wait_for(lambda: not self._pair_queue.size)
        self._leave_refused_runs()
        self._pair_queue.stop_engines()
        self._show(job, even_if_dedicated=True)

    def _sizer(self, run: PreparedRun) -> LeaseSizer:
        return LeaseSizer(run.slots, run.pair_seconds.value, self._lease_seconds.value, self._api.pace_seconds)

    def _needs_pairs(self) -> bool:
        return self._latest_run is None or self._pair_queue.size < self._sizer(self._latest_run).refill_threshold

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
        with self._pair_queue.changed:
            self._pair_queue.changed.wait_for(lambda: self._stopping.is_set() or condition(), seconds)
        self._check_not_stopped()

    def _check_not_stopped(self) -> None:
        if self._stopping.is_set():
            raise Stopped

    def _show(self, activity: str, *, even_if_dedicated: bool = False) -> None:
        if activity != self.activity and (even_if_dedicated or not self._dedicated):
            self._say(activity)
        self.activity = activity


def _offer(settings: WorkerSettings, name: str, capacity: Capacity) -> WorkerOffer:
    return WorkerOffer(
        name=name,
        engines=list(settings.engines),
        referees=list(settings.referees),
        version=version("thetatune"),
        features=offered_features(),
        instance=secrets.token_hex(8),
        platform=this_platform(),
        cores=capacity.cores if capacity.enforced else None,
        concurrency=capacity.concurrency,
        memory_mb=capacity.memory_mb if capacity.enforced else None,
        downloads=settings.consent.downloads,
        repositories=list(settings.consent.repositories),
        cpu_flags=" ".join(cpu_flags())[:MAX_CPU_FLAGS_LENGTH],
        compilers=installed_compilers() if settings.run_id is None else {},  # a dedicated worker builds nothing
        tablebases=settings.tablebases.pieces,
        wdl_tablebases=settings.tablebases.wdl_pieces,
    )
