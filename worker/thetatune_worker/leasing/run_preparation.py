"""Prepares a run before its first game: gets its engine, checks its options and runs its bench."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import list_problems
from thetatune.parameters import MAX_MAGNITUDE, name_key
from thetatune.protocol.leases import EngineIdentity, Lease, ParameterRange
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.client.connection import one_line
from thetatune_worker.engine.checks import free_text, option_problems, parameter_problems
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, probe
from thetatune_worker.errors import Unplayable
from thetatune_worker.games.diagnosis import EarlyFaultCheck
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.leasing.capacity import Capacity
from thetatune_worker.leasing.lease_size import RecentMean
from thetatune_worker.provisioning.bench import BenchSummary, run_bench
from thetatune_worker.provisioning.provisioner import Provisioner
from thetatune_worker.settings import WorkerSettings

_KEPT_SECONDS = 600.0


@dataclass(eq=False)
class PreparedRun:
    id: int
    description: str
    lease_settings: tuple[object, ...]  # a lease with other settings makes the run be prepared again
    setup: MatchSetup
    identity: EngineIdentity
    cache_locks: ExitStack
    slots: int  # games at once
    leased_at: float = 0.0
    announced: bool = False
    pair_seconds: RecentMean = field(default_factory=RecentMean)
    first_games: EarlyFaultCheck = field(default_factory=EarlyFaultCheck)
    refusal: Unplayable | None = None  # set if playing shows that this worker can't play the run


class RunPreparer:
    """Prepares runs and caches them. Only the leasing thread uses it."""

    def __init__(
        self,
        settings: WorkerSettings,
        api: Api,
        capacity: Capacity,
        stopping: threading.Event,
        say: Callable[[str], None],
        wait_for_games: Callable[[str], None],
    ) -> None:
        """`wait_for_games` is called with a description of each long job, and returns once no game is in play."""
        self._settings, self._api, self._capacity, self._stopping = settings, api, capacity, stopping
        self._say, self._wait_for_games = say, wait_for_games
        self._provisioner = Provisioner(settings, api, capacity.cores, stopping, self._before_job)
        self._engines = {engine.command: engine for engine in settings.probed}
        self._benches: dict[tuple[EngineCommand, str, int], BenchSummary] = {}
        self._ready: dict[tuple[int, bool], PreparedRun] = {}  # a run and its verification can be in play together

    @property
    def ready(self) -> list[PreparedRun]:
        """The prepared runs, with the most recently leased one last."""
        return sorted(self._ready.values(), key=lambda run: run.leased_at)

    def check_named_engines(self) -> None:
        for command in self._settings.engines.values():
            self._engine(command)

    def prepare(self, lease: Lease, ref: LeaseRef) -> PreparedRun:
        """Return the lease's run, or raise `Unplayable`.

        This is slow only if the run is new or it or its engine has changed.
        """
        if not all(abs(value) <= MAX_MAGNITUDE for pair in lease.pairs for value in (*pair.plus, *pair.minus)):
            raise Unplayable("The lease has a value that is no finite number.")
        key = (lease.run_id, lease.verification)
        run = known = self._ready.get(key)
        if run is None or run.lease_settings != _lease_settings(lease) or run.setup.plus.engine.replaced():
            with ExitStack() as cache_locks:
                run = self._prepare_anew(lease, ref, cache_locks)
                run.cache_locks = cache_locks.pop_all()
            self.forget(lambda old: old is known or time.monotonic() > old.leased_at + _KEPT_SECONDS)
            self._ready[key] = run
        run.slots = self._slots(lease, run.setup)
        run.leased_at = time.monotonic()
        return run

    def forget(self, unwanted: Callable[[PreparedRun], bool] = lambda _: True) -> None:
        for key, run in list(self._ready.items()):
            if unwanted(run):
                self._ready.pop(key, run).cache_locks.close()

    def _before_job(self, job: str) -> None:
        self._wait_for_games(job)
        self.forget()  # so that the cache may evict the prepared runs' engines

    def _prepare_anew(self, lease: Lease, ref: LeaseRef, cache_locks: ExitStack) -> PreparedRun:
        command = self._provisioner.command(lease.engine, ref, cache_locks)
        try:
            engine = self._engine(command)
        except ThetatuneError as error:
            raise Unplayable(str(error)) from None
        self._check(lease, engine, self._api.parameters(ref))
        setup = self._setup(lease, engine, time_scale=1.0)
        slots = self._slots(lease, setup)
        nps = self._bench(lease, engine, cores=slots * setup.threads)
        description = _describe(lease, engine)
        if nps and lease.engine.reference_nps and lease.limit.tc:
            setup = self._setup(lease, engine, time_scale=lease.engine.reference_nps / nps)
            description += f" × {setup.time_scale:.2f}"
        identity = EngineIdentity(name=engine.name, sha256=engine.sha256, nps=nps)
        return PreparedRun(lease.run_id, description, _lease_settings(lease), setup, identity, cache_locks, slots)

    def _engine(self, command: EngineCommand) -> EngineInfo:
        known = self._engines.get(command)
        if known and not known.replaced():
            return known
        engine = probe(command)
        if known and known.sha256 != engine.sha256:
            change = (
                f"{command.path} has changed on disk: its SHA-256 was {known.sha256[:12]}, now {engine.sha256[:12]}."
            )
            if self._settings.run_id is not None:
                raise Unplayable(f"{change} Put the old one back, and resume.")
            self._say(f"{change} Games from now on are the new one's.")
        self._engines[command] = engine
        return engine

    def _check(self, lease: Lease, engine: EngineInfo, ranges: Sequence[ParameterRange]) -> None:
        options = lease.engine.options
        try:
            problems = parameter_problems(engine, ranges) + option_problems(
                engine, options, lease.variant, lease.chess960
            )
        except ThetatuneError as error:  # a variant that this release doesn't know
            raise Unplayable(str(error)) from None
        if problems:
            raise Unplayable(list_problems(problems), blames_run=True)
        if not self._settings.consent.free_text and (names := free_text(engine, options, lease.names)):
            text = f'"{names[0]}" would be set to free text, which can name a file'
            raise Unplayable(f"{text}, and this worker lacks --allow-free-text.")

    def _setup(self, lease: Lease, engine: EngineInfo, time_scale: float) -> MatchSetup:
        side = Side(engine, lease.engine.options)
        try:
            return MatchSetup(
                plus=side,
                minus=side,
                limit=lease.limit,
                names=tuple(lease.names),
                adjudication=lease.adjudication,
                margin_ms=lease.margin_ms,
                variant=lease.variant,
                chess960=lease.chess960,
                time_scale=time_scale,
                hang_seconds=self._settings.hang_seconds,
                pgn=self._settings.pgn is not None,
                event=one_line(lease.run_name) or f"run {lease.run_id}",
            )
        except ThetatuneError as error:
            raise Unplayable(str(error), blames_run=True) from None

    def _slots(self, lease: Lease, setup: MatchSetup) -> int:
        """Return how many games to play at once. `Threads` or `Hash` may be tuned, so the lease's values count too."""
        needs = {"threads": setup.threads, "hash": setup.hash_mb}
        for index, key in enumerate(map(name_key, lease.names)):
            if key in needs:
                needs[key] = max(needs[key], math.ceil(max(_values_at(lease, index), default=0)))
        return self._capacity.slots(needs["threads"], needs["hash"])

    def _bench(self, lease: Lease, engine: EngineInfo, cores: int) -> float | None:
        """Check the bench's node count if the run states one. Return this machine's nodes a second, if measured."""
        scales = lease.engine.reference_nps is not None and lease.limit.tc is not None
        if lease.engine.bench is None and not scales:
            return None
        copies = cores if scales else 1
        key = (engine.command, engine.sha256, copies)
        if key not in self._benches:
            self._before_job(f"Running the bench of {one_line(engine.name)} for run {lease.run_id}")
            self._benches[key] = run_bench(engine.command, copies, self._stopping)
        benches = self._benches[key]
        if lease.engine.bench is not None:
            benches.require(lease.engine.bench)
        if scales and not benches.nps:
            raise Unplayable("The run scales its time control by speed, but `ENGINE bench` prints no nps here.")
        return benches.nps


def _lease_settings(lease: Lease) -> tuple[object, ...]:
    rules = (lease.limit, lease.variant, lease.chess960, lease.adjudication, lease.margin_ms)
    return (lease.run_name, lease.engine, lease.names, *rules)


def _describe(lease: Lease, engine: EngineInfo) -> str:
    name = f' "{lease.run_name}"' if lease.run_name else ""
    verification = "the verification of " if lease.verification else ""
    return one_line(f"{verification}run {lease.run_id}{name}: {engine.name}, {lease.limit}")


def _values_at(lease: Lease, index: int) -> list[float]:
    return [side[index] for pair in lease.pairs for side in (pair.plus, pair.minus) if index < len(side)]
