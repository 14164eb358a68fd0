"""New tunes and tests: launched from a request, or forked from another run."""

import secrets
import time
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from thetatune.errors import ThetatuneError
from thetatune.formats.params import read_params
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterError, Space, name_key
from thetatune.protocol.fields import encodable
from thetatune.protocol.game_settings import EngineSpec, at_limit
from thetatune.protocol.launch import Fork, Launch, Params, RunSettings, TestLaunch, VerificationRequest
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.validation_errors import FieldError
from thetatune.protocol.views import CommitLabel
from thetatune.spsa_schedule import Schedule
from thetatune.variants import find_variant
from thetatune.variants.base import Variant
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.matches import checks, verifications
from thetatune_server.matches.verifications import SPRT_PAIRS
from thetatune_server.run_actions import commits
from thetatune_server.runs import events, gain, history
from thetatune_server.runs.config import RunConfig, config_of, new_optimiser, optimiser_of, store_config
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS
from thetatune_server.runs.run import RUNS, Run, read_run, save_run
from thetatune_server.runs.tuner_limits import allowed_share, require_room_to_play
from thetatune_server.uploads import books, files
from thetatune_server.uploads.referee_books import NO_BOOK

MAX_ERRORS = 50
MAX_WARNINGS = 10


@dataclass(frozen=True)
class ValidLaunch:
    """A run that has passed every check that needs no database. Those checks can take seconds."""

    settings: RunSettings
    space: Space | None  # a test has none
    built_in_book: books.PackedBook | None
    commits: dict[str, CommitLabel]
    warnings: list[str]
    forked_from: int | None = None


def validate_launch(launch: Launch) -> ValidLaunch:
    settings = RunSettings.of(launch)
    parameters, warnings = _parameters("params", launch.params, settings.schedule)
    return _validate(settings, _space(settings, parameters), warnings)


def validate_test(test: TestLaunch) -> ValidLaunch:
    return _validate(RunSettings.of(test, pairs=test.pairs or SPRT_PAIRS), None, [])


def validate_fork(db: Connection, run_id: int, fork: Fork) -> ValidLaunch:
    """A tune's fork starts from its present values. A test's fork is a new test."""
    run = read_run(db, run_id)
    config = config_of(db, run)
    for field in ("algorithm", "verify", "add", "drop", "bounds", "lean") if run.is_test else ("base",):
        if getattr(fork, field):
            raise Invalid(f"run {run_id} is a {run.kind}, which has no such setting.", field=field)
    if fork.engine and fork.engine.referee != config.settings.engine.referee:
        raise Invalid("a fork can't change between an engine and a referee. Launch a new run.", field="engine")
    inherited = {"name": f"{run.name[:190]} (fork)", "seed": None, "priority": run.priority, "weight": run.weight}
    given = {name: value for name, value in fork if name in RunSettings.model_fields and value is not None}
    settings = config.settings.model_copy(update=inherited | given)
    if run.is_test:
        valid = _validate(settings.model_copy(update={"verify": 0}), None, [])
    else:
        settings = settings.model_copy(update={"sprt": None} if fork.verify == 0 else {})
        added, warnings = _parameters("add", fork.add, settings.schedule) if fork.add else ([], [])
        valid = _validate(settings, _space(settings, [*_inherited_parameters(db, run, fork), *added]), warnings)
    same_commit = {
        side: label
        for side, label in config.commits.items()
        if _commit(valid.settings.engines[side]) == _commit(config.settings.engines[side])
    }
    return replace(valid, commits=same_commit | valid.commits, forked_from=run_id)


def _commit(engine: EngineSpec) -> str | None:
    return engine.git.commit if engine.git else None


def _inherited_parameters(db: Connection, run: Run, fork: Fork) -> list[Parameter]:
    optimiser = optimiser_of(db, run)
    theta = gain.lean_values(db, run) if fork.lean else optimiser.theta
    values = zip(optimiser.space.parameters, theta.tolist(), strict=True)
    kept = {name_key(parameter.name): replace(parameter, start=value) for parameter, value in values}
    for field, names in (("drop", fork.drop), ("bounds", fork.bounds)):
        if unknown := [name for name in names if name_key(name) not in kept]:
            raise Invalid(f'run {run.id} has no parameter "{unknown[0]}".', field=field)
    for name, (low, high) in fork.bounds.items():
        old = kept[name_key(name)]
        try:
            kept[name_key(name)] = replace(old, min=low, max=high, start=min(max(old.start, low), high))
        except ParameterError as error:
            raise Invalid(str(error), field="bounds") from None
    for name in fork.drop:
        kept.pop(name_key(name), None)
    return list(kept.values())


def start(db: Connection, caller: Caller, valid: ValidLaunch) -> int:
    require_room_to_play(db, caller)
    _require_files(db, valid.settings)
    config, space, now = _config(db, caller, valid), valid.space, time.time()
    settings = config.settings
    optimiser = new_optimiser(settings, space) if space else None
    run = Run(
        *(NO_COUNTS, settings.pairs if optimiser else 0, 0, 0, 0, None),
        id=0,
        name=settings.name,
        owner_id=caller.account_id,
        created_at=now,
        state=optimiser.dump() if optimiser else b"",
        forked_from=valid.forked_from,
        priority=settings.priority,
        weight=settings.weight,
        kind=RunKind.TUNE if optimiser else RunKind.TEST,
    )
    RUNS.insert(db, run)
    store_config(db, run, config, space.parameters if space else ())
    if optimiser:
        history.add_sample(db, run.id, optimiser, 0, now)
        checks.start(db, run, config)
        length = f"{run.pairs:,} pairs"
    else:
        match = verifications.insert(db, run, VerificationRequest(pairs=settings.pairs, sprt=settings.sprt))
        length = verifications.describe(match.asked)
    save_run(db, run)
    origin = f"Forked from run {valid.forked_from}" if valid.forked_from else "Launched"
    events.record(db, run.id, caller, EventKind.LAUNCHED, f"{origin}: {length}{at_limit(settings.limit)}.")
    if valid.forked_from:
        events.record(db, valid.forked_from, caller, EventKind.FORKED, f"Forked as run {run.id}.")
    return run.id


def _config(db: Connection, caller: Caller, valid: ValidLaunch) -> RunConfig:
    """The settings with their book, and with a priority and a weight that the caller may have."""
    settings, variant = valid.settings, valid.settings.book_variant
    sha256 = books.store(db, valid.built_in_book).sha256 if valid.built_in_book else settings.book or ""
    if (row := books.find(db, sha256, variant)) is None:
        text = f"no book for {variant} has this SHA-256. Upload it first, with its variant."
        raise Invalid(text, field="book")
    share = allowed_share(caller, settings, inherited=bool(valid.forked_from))
    book = books.view_of(row)
    named = None if valid.built_in_book is NO_BOOK else sha256
    chosen = {"book": named, "chess960": settings.chess960 or book.chess960, **share}
    return RunConfig(
        settings.model_copy(update=chosen),
        books.StoredBook(row["id"], sha256, variant, book.positions),
        len(valid.space or ()),
        valid.commits,
        [encodable(warning) for warning in (*valid.warnings, *book.warnings)][:MAX_WARNINGS],
    )


def _parameters(field: str, params: Params, schedule: Schedule) -> tuple[list[Parameter], list[str]]:
    """The parameters, and the warnings about the file that they were given as."""
    if isinstance(params, str):
        read = read_params(params, source=field)
        return read.parameters, read.warnings
    parameters, problems = [], []
    for index, spec in enumerate(params):
        try:
            parameters.append(spec.resolve(schedule))
        except ParameterError as error:
            problems.append(FieldError(str(error), f"{field}[{index}]"))
    if problems:
        raise Invalid(problems[:MAX_ERRORS])
    return parameters, []


def _space(settings: RunSettings, parameters: list[Parameter]) -> Space:
    if settings.algorithm not in OPTIMISERS:
        raise Invalid(f'there is no "{settings.algorithm}". Choose from {", ".join(OPTIMISERS)}.', field="algorithm")
    try:
        space = Space(parameters)
    except ParameterError as error:
        raise Invalid(str(error), field="params") from None
    fixed = {name_key(name) for name in settings.engine.options}
    if both := [name for name in space.names if name_key(name) in fixed]:
        raise Invalid(f'"{both[0]}" is also a parameter. Either fix it or tune it.', field="engine.options")
    return space


def _validate(settings: RunSettings, space: Space | None, warnings: list[str]) -> ValidLaunch:
    engines, labels = commits.separate_labels(settings)
    rules: dict[str, object] = {}
    if settings.base and any(engine.referee for engine in settings.engines.values()):
        raise Invalid("a test plays two engines. A referee plays only tunes and their verifications.", field="engine")
    if settings.engine.referee:
        settings, ignored = settings.without_engine_settings()
        built_in, warnings = None if settings.book else NO_BOOK, [*warnings, *ignored]
    else:
        variant = books.variant_named(settings.variant, settings.engine.options)
        rules = _rules(settings, find_variant(variant))
        built_in = None if settings.book else books.built_in(variant, settings.chess960)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    verify = settings.verify or (SPRT_PAIRS if settings.sprt and space else 0)
    settings = settings.model_copy(update={"seed": seed, "verify": verify, **rules, **engines})
    return ValidLaunch(settings, space, built_in, labels, warnings)


def _rules(settings: RunSettings, variant: Variant) -> dict[str, object]:
    """The settings that depend on the game, with its defaults filled in."""
    field = "chess960"
    try:
        variant.validate_chess960(settings.chess960)
        field = "protocol"
        protocol = variant.stated_protocol(settings.protocol)
    except ThetatuneError as error:
        raise Invalid(str(error), field=field) from None
    return {"variant": variant.name, "protocol": protocol, "adjudication": settings.adjudication.suited_to(variant)}


def _require_files(db: Connection, settings: RunSettings) -> None:
    for side, engine in settings.engines.items():
        for field, sha256 in engine.files.items():
            if files.size_of(db, sha256) is None:
                raise Invalid("no file has this SHA-256. Upload it first.", field=f"{side}.{field}")
