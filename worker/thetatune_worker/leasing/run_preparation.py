"""The runs that a worker has made ready to play, and all that it checks before their first game."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import listing
from thetatune.parameters import MAX_MAGNITUDE, ParameterType, name_key
from thetatune.protocol.leases import EngineIdentity, Lease, ParameterRange
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.client.connection import one_line
from thetatune_worker.engine.checks import free_text, option_problems, parameter_problems
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, probe
from thetatune_worker.errors import Unplayable
from thetatune_worker.games.diagnosis import FirstGames
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.leasing.capacity import Capacity
from thetatune_worker.leasing.lease_size import RecentMean
from thetatune_worker.provisioning.bench import Benches, run_bench
from thetatune_worker.provisioning.provisioner import Provisioner
from thetatune_worker.settings import WorkerSettings

_KEPT_SECONDS = 600.0


@dataclass(eq=False)
class PreparedRun:
    id: int
    description: str
    terms: tuple[object, ...]  # what its lease said of how to play
    setup: MatchSetup
    identity: EngineIdentity
    pins: ExitStack
    slots: int  # games at once
    leased_at: float = 0.0
    announced: bool = False
    pair_seconds: RecentMean = field(default_factory=RecentMean)
    first_games: FirstGames = field(default_factory=FirstGames)
    refusal: Unplayable | None = None  # found out in play


class RunPreparer:
    """For the thread that leases."""

    def __init__(
        self,
        settings: WorkerSettings,
        api: Api,
        capacity: Capacity,
        stopping: threading.Event,
        say: Callable[[str], None],
        clear_machine: Callable[[str], None],
    ) -> None:
        """`clear_machine` is told of each long job, and returns once no game is in play."""
        self._settings, self._api, self._capacity, self._stopping = settings, api, capacity, stopping
        self._say, self._clear_machine = say, clear_machine
        self._supplier = Provisioner(settings, api, capacity.cores, stopping, self._begin)
        self._engines = {engine.command: engine for engine in settings.probed}
        self._benches: dict[tuple[EngineCommand, str, int], Benches] = {}
        self._ready: dict[tuple[int, bool], PreparedRun] = {}  # a run and its verification can be in play together

    @property
    def ready(self) -> list[PreparedRun]:
        """The one leased last comes last."""
        return sorted(self._ready.values(), key=lambda run: run.leased_at)

    def check_named_engines(self) -> None:
        for command in self._settings.engines.values():
            self._engine(command)

    def prepare(self, lease: Lease, ticket: LeaseRef) -> PreparedRun:
        """Raises Unplayable. Quick unless the run is new, or it or its engine has changed."""
        if not all(abs(value) <= MAX_MAGNITUDE for pair in lease.pairs for value in (*pair.plus, *pair.minus)):
            raise Unplayable("The lease has a value that is no finite number.")
        key = (lease.run_id, lease.verification)
        run = known = self._ready.get(key)
        if run is None or run.terms != _terms(lease) or run.setup.plus.engine.replaced():
            with ExitStack() as pins:
                run = self._first_time(lease, ticket, pins)
                run.pins = pins.pop_all()
            self.forget(lambda old: old is known or time.monotonic() > old.leased_at + _KEPT_SECONDS)
            self._ready[key] = run
        run.slots = self._slots(lease, run.setup)
        run.leased_at = time.monotonic()
        return run

    def forget(self, unwanted: Callable[[PreparedRun], bool] = lambda _: True) -> None:
        for key, run in list(self._ready.items()):
            if unwanted(run):
                self._ready.pop(key, run).pins.close()

    def _begin(self, job: str) -> None:
        self._clear_machine(job)
        self.forget()  # so that their engines can make room in the cache

    def _first_time(self, lease: Lease, ticket: LeaseRef, pins: ExitStack) -> PreparedRun:
        command = self._supplier.command(lease.engine, ticket, pins)
        try:
            engine = self._engine(command)
        except ThetatuneError as error:
            raise Unplayable(str(error)) from None
        self._check(lease, engine, self._api.parameters(ticket) or _ranges_seen(lease))
        setup = self._setup(lease, engine, time_scale=1.0)
        slots = self._slots(lease, setup)
        nps = self._bench(lease, engine, cores=slots * setup.threads)
        description = _describe(lease, engine)
        if nps and lease.engine.reference_nps and lease.limit.tc:
            setup = self._setup(lease, engine, time_scale=lease.engine.reference_nps / nps)
            description += f" × {setup.time_scale:.2f}"
        identity = EngineIdentity(name=engine.name, sha256=engine.sha256, nps=nps)
        return PreparedRun(lease.run_id, description, _terms(lease), setup, identity, pins, slots)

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
            raise Unplayable(listing(problems), blames_run=True)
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
        """A run may tune its threads or its hash, so each lease's own values count too."""
        needs = {"threads": setup.threads, "hash": setup.hash_mb}
        for place, key in enumerate(map(name_key, lease.names)):
            if key in needs:
                needs[key] = max(needs[key], math.ceil(max(_values_at(lease, place), default=0)))
        return self._capacity.slots(needs["threads"], needs["hash"])

    def _bench(self, lease: Lease, engine: EngineInfo, cores: int) -> float | None:
        """Check the node count if the run states it, and return this machine's nodes a second if known."""
        scales = lease.engine.reference_nps is not None and lease.limit.tc is not None
        if lease.engine.bench is None and not scales:
            return None
        copies = cores if scales else 1
        key = (engine.command, engine.sha256, copies)
        if key not in self._benches:
            self._begin(f"Running the bench of {one_line(engine.name)} for run {lease.run_id}")
            self._benches[key] = run_bench(engine.command, copies, self._stopping)
        benches = self._benches[key]
        if lease.engine.bench is not None:
            benches.require(lease.engine.bench)
        if scales and not benches.nps:
            raise Unplayable("The run scales its time control by speed, but `ENGINE bench` prints no nps here.")
        return benches.nps


def _terms(lease: Lease) -> tuple[object, ...]:
    rules = (lease.limit, lease.variant, lease.chess960, lease.adjudication, lease.margin_ms)
    return (lease.run_name, lease.engine, lease.names, *rules)


def _describe(lease: Lease, engine: EngineInfo) -> str:
    name = f' "{lease.run_name}"' if lease.run_name else ""
    verification = "the verification of " if lease.verification else ""
    return one_line(f"{verification}run {lease.run_id}{name}: {engine.name}, {lease.limit}")


def _values_at(lease: Lease, place: int) -> list[float]:
    return [side[place] for pair in lease.pairs for side in (pair.plus, pair.minus) if place < len(side)]


def _ranges_seen(lease: Lease) -> list[ParameterRange]:
    """The best there is to check, if the server doesn't give the bounds."""
    columns = ((name, _values_at(lease, place)) for place, name in enumerate(lease.names))
    return [
        ParameterRange(name=name, type=ParameterType.FLOAT, min=min(values), max=max(values))
        for name, values in columns
        if values
    ]
