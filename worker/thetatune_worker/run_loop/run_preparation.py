"""Prepares a run before its first game: gets its engines, checks their options and runs their benches."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import cast

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import list_problems
from thetatune.parameters import MAX_MAGNITUDE, name_key
from thetatune.protocol.game_settings import EngineSpec, GameSettings, OptionValue
from thetatune.protocol.leases import EngineIdentity, Lease, ParameterRange
from thetatune.protocol.library import Network
from thetatune.variants import playable_variant
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.client.network import one_line
from thetatune_worker.engine.choices import Choices, choice_problems, free_text_choices
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, identify_referee, probe
from thetatune_worker.engine.uci import parse_number
from thetatune_worker.engine.validation import free_text, option_problems, parameter_problems
from thetatune_worker.errors import Unplayable
from thetatune_worker.games.diagnosis import EarlyFaultCheck
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.games.referee_setup import RefereeSetup
from thetatune_worker.games.screen_diagnosis import ScreenFaultCheck
from thetatune_worker.games.tablebases import TablesUnavailable
from thetatune_worker.provisioning.bench import BenchSummary, run_bench
from thetatune_worker.provisioning.compilers import with_required_compiler
from thetatune_worker.provisioning.provisioner import Provisioner
from thetatune_worker.run_loop.capacity import Capacity
from thetatune_worker.run_loop.lease_size import RecentMean
from thetatune_worker.settings import WorkerSettings

_KEPT_SECONDS = 600.0
_SETTINGS_IN_A_LEASE = Lease.model_fields.keys() - {"id", "pairs", "expires_at", "seconds", "pace_seconds"}


@dataclass(eq=False)
class PreparedRun:
    id: int
    description: str
    lease_settings: dict[str, object]  # a lease with other settings makes the run be prepared again
    setup: MatchSetup | RefereeSetup
    identity: EngineIdentity
    base_identity: EngineIdentity | None  # in a test
    cache_locks: ExitStack
    slots: int  # games at once
    leased_at: float = 0.0
    announced: bool = False
    pair_seconds: RecentMean = field(default_factory=RecentMean)
    first_games: EarlyFaultCheck = field(default_factory=EarlyFaultCheck)
    refusal: Unplayable | None = None  # set if playing shows that this worker can't play the run

    @property
    def choices(self) -> Choices | None:
        return self.setup.plus.choices if isinstance(self.setup, MatchSetup) else None

    def check_values(self, side: Sequence[OptionValue]) -> None:
        if self.choices:
            self.choices.places(side)
        elif not all(map(_is_number, side)):
            raise Unplayable("The lease has a value that is no finite number.")

    def numbers(self, side: Sequence[OptionValue]) -> Sequence[float]:
        """A side of a pair that has been checked, as a game process takes it."""
        return self.choices.places(side) if self.choices else cast(Sequence[float], side)


@dataclass(frozen=True)
class _RunEngine:
    """One of a run's engines. A tune has one, which plays both sides, and a test has two."""

    spec: EngineSpec
    networks: Sequence[Network]
    role: str = ""  # in a test

    @contextmanager
    def named_in_refusals(self) -> Iterator[None]:
        try:
            yield
        except Unplayable as refusal:
            if not self.role:
                raise
            which = f'The {self.role} engine, "{self.spec.name}"'
            raise Unplayable(f"{which}: {refusal}", blames_run=refusal.blames_run) from None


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
        compilers: Mapping[str, str],
    ) -> None:
        """`wait_for_games` is called with a description of each long job, and returns once no game is in play."""
        self._settings, self._api, self._capacity, self._stopping = settings, api, capacity, stopping
        self._say, self._wait_for_games, self._compilers = say, wait_for_games, compilers
        self._provisioner = Provisioner(settings, api, capacity.cores, stopping, self._before_job)
        self._engines = {(engine.command, engine.protocol.name): engine for engine in settings.probed}
        self._referees: dict[EngineCommand, EngineInfo] = {}
        self._benches: dict[tuple[EngineCommand, str, int], BenchSummary] = {}
        self._ready: dict[tuple[int, bool], PreparedRun] = {}  # a run and its verification can be in play together

    @property
    def ready(self) -> list[PreparedRun]:
        """The prepared runs, with the most recently leased one last."""
        return sorted(self._ready.values(), key=lambda run: run.leased_at)

    def validate_named_engines(self) -> None:
        """No run has said yet which protocol they speak, so any will do."""
        for command in self._settings.engines.values():
            if all(command != known for known, _ in self._engines):
                engine = probe(command, self._settings.start_seconds, self._say, protocol=None)
                self._engines[command, engine.protocol.name] = engine

    def prepare(self, lease: Lease, ref: LeaseRef) -> PreparedRun:
        """Return the lease's run, or raise `Unplayable`.

        This is slow only if the run is new or it or an engine has changed.
        """
        key = (lease.run_id, lease.verification)
        run = known = self._ready.get(key)
        if run is None or run.lease_settings != _lease_settings(lease) or _engine_replaced(run.setup):
            with ExitStack() as cache_locks:
                run = self._prepare_anew(lease, ref, cache_locks)
                run.cache_locks = cache_locks.pop_all()
            if run.choices and not lease.verification:
                run.first_games = ScreenFaultCheck()
            self.forget(lambda old: old is known or time.monotonic() > old.leased_at + _KEPT_SECONDS)
            self._ready[key] = run
        for pair in lease.pairs:
            run.check_values(pair.plus)
            run.check_values(pair.minus)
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
        if lease.engine.referee:
            return self._prepare_referee(lease, cache_locks)
        if lease.variant_file is not None and not self._settings.consent.free_text:
            text = "The run's variant file is free text, which the engine and pyffish would read"
            raise Unplayable(f"{text}, and this worker lacks --allow-free-text.")
        run_engines = _run_engines(lease)
        sides = [self._side(lease, run_engine, ref, cache_locks) for run_engine in run_engines]
        setup = self._setup(lease, sides, time_scale=1.0)
        slots = self._slots(lease, setup)
        identities, time_scales = [], []
        for run_engine, side in zip(run_engines, sides, strict=True):
            with run_engine.named_in_refusals():
                nps, time_scale = self._bench(lease, run_engine.spec, side.engine, cores=slots * setup.threads)
            identities.append(EngineIdentity(name=side.engine.name, sha256=side.engine.sha256, nps=nps))
            if time_scale is not None:
                time_scales.append(time_scale)
        description = _describe(lease, sides)
        if time_scales:
            # One factor for both sides: with one each, a patch that makes the engine faster would get less time.
            setup = self._setup(lease, sides, time_scale=fmean(time_scales))
            description += f" × {setup.time_scale:.2f}"
        base = identities[1] if lease.base else None
        return PreparedRun(
            lease.run_id, description, _lease_settings(lease), setup, identities[0], base, cache_locks, slots
        )

    def _prepare_referee(self, lease: Lease, cache_locks: ExitStack) -> PreparedRun:
        spec = lease.engine
        if (command := self._settings.referees.get(spec.name)) is None:
            raise Unplayable(f'This worker has no referee "{spec.name}". Name one with --referee NAME=COMMAND.')
        self._require_consent([name for name, value in spec.options.items() if isinstance(value, str)])
        try:
            referee = self._note_change(self._referees.get(command), identify_referee(command))
            self._referees[command] = referee
        except ThetatuneError as error:
            raise Unplayable(str(error)) from None
        setup = RefereeSetup(referee, spec, lease.names, self._settings.hang_seconds)
        identity = EngineIdentity(name=referee.name, sha256=referee.sha256)
        description, slots = _describe(lease, [Side(referee)]), self._slots(lease, setup)
        return PreparedRun(lease.run_id, description, _lease_settings(lease), setup, identity, None, cache_locks, slots)

    def _side(self, lease: Lease, run_engine: _RunEngine, ref: LeaseRef, cache_locks: ExitStack) -> Side:
        with run_engine.named_in_refusals():
            spec = with_required_compiler(run_engine.spec, lease.require_compiler, self._compilers)
            command = self._provisioner.command(spec, ref, cache_locks, run_engine.networks)
            try:
                engine = self._engine(command, playable_variant(lease.game).protocol(lease.protocol))
            except ThetatuneError as error:
                raise Unplayable(str(error)) from None
            label = f"{engine.name} ({run_engine.role})" if run_engine.role else ""
            side = Side(engine, spec.options, label, lease.base_tc if run_engine.role == "base" else None)
            return self._checked(lease, side, self._api.parameters(ref) if lease.names else ())

    def _engine(self, command: EngineCommand, protocol: str) -> EngineInfo:
        known = self._engines.get((command, protocol))
        if known and not known.replaced():
            return known
        engine = self._note_change(known, probe(command, self._settings.start_seconds, self._say, protocol))
        self._engines[command, protocol] = engine
        return engine

    def _note_change(self, known: EngineInfo | None, engine: EngineInfo) -> EngineInfo:
        command = engine.command
        if known and known.sha256 != engine.sha256:
            change = f"{command} has changed on disk: its SHA-256 was {known.sha256[:12]}, now {engine.sha256[:12]}."
            if self._settings.run_id is not None:
                raise Unplayable(f"{change} Put the old one back, and resume.")
            self._say(f"{change} Games from now on are the new one's.")
        return engine

    def _checked(self, lease: Lease, side: Side, ranges: Sequence[ParameterRange]) -> Side:
        engine, options = side.engine, side.options
        listed = {each.name: each.values or () for each in ranges} if any(each.values for each in ranges) else {}
        problems = choice_problems(engine, listed) if listed else parameter_problems(engine, ranges)
        problems += option_problems(engine, options, lease.game, lease.chess960)
        if problems:
            raise Unplayable(list_problems(problems), blames_run=True)
        self._require_consent(
            free_text(engine, options, () if listed else lease.names) + free_text_choices(engine, listed)
        )
        return replace(side, choices=Choices(engine, listed)) if listed else side

    def _require_consent(self, names: Sequence[str]) -> None:
        """`names` are those of the options that would be set to free text."""
        if names and not self._settings.consent.free_text:
            text = f'"{names[0]}" would be set to free text, which can name a file'
            raise Unplayable(f"{text}, and this worker lacks --allow-free-text.")

    def _setup(self, lease: Lease, sides: Sequence[Side], time_scale: float) -> MatchSetup:
        event = one_line(lease.run_name) or f"run {lease.run_id}"
        try:
            return MatchSetup(
                plus=sides[0],
                minus=sides[-1],
                games=GameSettings.of(lease),
                names=tuple(lease.names),
                time_scale=time_scale,
                hang_seconds=self._settings.hang_seconds,
                pgn=self._settings.pgn is not None or lease.keep_games,
                event=f"{event} (verification)" if lease.verification and not lease.base else event,
                tablebases=self._settings.tablebases,
            )
        except ThetatuneError as error:
            raise Unplayable(str(error), blames_run=not isinstance(error, TablesUnavailable)) from None

    def _slots(self, lease: Lease, setup: MatchSetup | RefereeSetup) -> int:
        """Return how many games to play at once. `Threads` or `Hash` may be tuned, so the lease's values count too."""
        needs = {"threads": setup.threads, "hash": setup.hash_mb}
        for index, key in enumerate(map(name_key, lease.names)):
            if key in needs:
                needs[key] = max(needs[key], math.ceil(max(_values_at(lease, index), default=0)))
        return self._capacity.slots(needs["threads"], needs["hash"])

    def _bench(
        self, lease: Lease, spec: EngineSpec, engine: EngineInfo, cores: int
    ) -> tuple[float | None, float | None]:
        """Check the bench's node count if the run states one. Return the speed and the time scale, where known."""
        reference_nps = spec.reference_nps if lease.limit and lease.limit.is_timed else None
        if spec.bench is None and reference_nps is None:
            return None, None
        copies = cores if reference_nps else 1
        key = (engine.command, engine.sha256, copies)
        if key not in self._benches:
            self._before_job(f"Running the bench of {one_line(engine.name)} for run {lease.run_id}")
            self._benches[key] = run_bench(engine.command, copies, self._stopping)
        benches = self._benches[key]
        if spec.bench is not None:
            benches.require(spec.bench, lambda: self._origin_of_bench(lease, spec))
        return benches.nps, benches.time_scale(reference_nps) if reference_nps else None

    def _origin_of_bench(self, lease: Lease, spec: EngineSpec) -> str:
        flag = "--base-bench" if spec is lease.base else "--bench"
        origin = f"was given at the launch, as {flag} does"
        if spec.git and self._provisioner.stated_bench(spec.git) == spec.bench:
            origin = f"is from the message of commit {spec.git.commit[:8]}"
        advice = f" That figure {origin}. If it is wrong, use `run fork {lease.run_id}` with {flag} N or --no-bench."
        if spec.git and (spec.git.network or spec.git.networks):
            advice += " Check the network too: a bench holds for one, and a launch that names none gets the default."
        return advice


def _run_engines(lease: Lease) -> list[_RunEngine]:
    if lease.base is None:
        return [_RunEngine(lease.engine, lease.networks.get("engine", []))]
    return [
        _RunEngine(lease.engine, lease.networks.get("engine", []), "new"),
        _RunEngine(lease.base, lease.networks.get("base", []), "base"),
    ]


def _engine_replaced(setup: MatchSetup | RefereeSetup) -> bool:
    if isinstance(setup, RefereeSetup):
        return setup.referee.replaced()
    return setup.plus.engine.replaced() or (setup.minus is not setup.plus and setup.minus.engine.replaced())


def _lease_settings(lease: Lease) -> dict[str, object]:
    return {name: getattr(lease, name) for name in _SETTINGS_IN_A_LEASE}


def _describe(lease: Lease, sides: Sequence[Side]) -> str:
    name = f' "{lease.run_name}"' if lease.run_name else ""
    # A lease doesn't say which of the two it is.
    verification = "a check or verification of " if lease.verification and not lease.base else ""
    engines = " against ".join(side.label or side.engine.name for side in sides)
    odds = f" against {lease.base_tc}" if lease.base_tc else ""
    return one_line(f"{verification}run {lease.run_id}{name}: {engines}, {lease.limit or 'a referee'}{odds}")


def _values_at(lease: Lease, index: int) -> list[float]:
    values = (side[index] for pair in lease.pairs for side in (pair.plus, pair.minus) if index < len(side))
    numbers = (parse_number(value) or 0 if isinstance(value, str) else value for value in values)
    return list(filter(_is_number, numbers))


def _is_number(value: OptionValue) -> bool:
    return not isinstance(value, bool | str) and abs(value) <= MAX_MAGNITUDE
