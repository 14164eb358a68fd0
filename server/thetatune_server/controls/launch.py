"""New runs: launched from a request, or forked from another's current values."""

import secrets
import time
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from thetatune.formats.params import read_params
from thetatune.gains import Schedule
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterError, Space, name_key
from thetatune.protocol.launch import Fork, Launch, Params, RunSettings
from thetatune.protocol.validation_errors import FieldError
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.runs import events, history
from thetatune_server.runs.config import config_of, new_optimiser, optimiser_of, store_config
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS
from thetatune_server.runs.run import RUNS, Run, read_run
from thetatune_server.runs.verifications import SPRT_PAIRS
from thetatune_server.uploads import books, files

MAX_ERRORS = 50


@dataclass(frozen=True)
class CheckedLaunch:
    """A run that has passed every check that needs no database. Those checks can take seconds."""

    settings: RunSettings
    space: Space
    built_in_book: books.PackedBook | None
    forked_from: int | None = None


def check_launch(launch: Launch) -> CheckedLaunch:
    settings = RunSettings.model_construct(**{name: value for name, value in launch if name != "params"})
    return _check(settings, _parameters("params", launch.params, settings.schedule))


def check_fork(db: Connection, run_id: int, fork: Fork) -> CheckedLaunch:
    run = read_run(db, run_id)
    optimiser = optimiser_of(db, run)
    values = zip(optimiser.space.parameters, optimiser.theta.tolist(), strict=True)
    kept = {name_key(parameter.name): replace(parameter, start=value) for parameter, value in values}
    for field, names in (("drop", fork.drop), ("bounds", fork.bounds)):
        if unknown := [name for name in names if name_key(name) not in kept]:
            raise Invalid(f'run {run_id} has no parameter "{unknown[0]}".', field=field)
    for name, (low, high) in fork.bounds.items():
        old = kept[name_key(name)]
        try:
            kept[name_key(name)] = replace(old, min=low, max=high, start=min(max(old.start, low), high))
        except ParameterError as error:
            raise Invalid(str(error), field="bounds") from None
    for name in fork.drop:
        kept.pop(name_key(name), None)
    inherited = {"name": f"{run.name[:190]} (fork)", "seed": None, "priority": run.priority, "weight": run.weight}
    given = {name: value for name, value in fork if name in RunSettings.model_fields and value is not None}
    settings = config_of(db, run).settings.model_copy(update=inherited | given)
    if fork.verify == 0:
        settings = settings.model_copy(update={"sprt": None})
    added = _parameters("add", fork.add, settings.schedule) if fork.add else []
    return replace(_check(settings, [*kept.values(), *added]), forked_from=run_id)


def start(db: Connection, caller: Caller, checked: CheckedLaunch) -> int:
    settings, now = checked.settings, time.time()
    _require_files(db, settings)
    sha256 = books.store(db, checked.built_in_book).sha256 if checked.built_in_book else settings.book or ""
    if (book := books.find(db, sha256, settings.variant)) is None:
        raise Invalid(
            f"no book for {settings.variant} has this SHA-256. Upload it first, with its variant.", field="book"
        )
    settings = settings.model_copy(update={"book": sha256, "chess960": settings.chess960 or book["chess960"]})
    optimiser = new_optimiser(settings, checked.space)
    run = Run(
        *(NO_COUNTS, settings.pairs, 0, 0, 0, None),
        id=0,
        name=settings.name,
        owner_id=caller.account_id,
        created_at=now,
        state=optimiser.dump(),
        forked_from=checked.forked_from,
        priority=settings.priority,
        weight=settings.weight,
    )
    RUNS.insert(db, run)
    store_config(db, run, settings, checked.space, book["id"])
    history.Recorder(db, run.id, optimiser, 0, 0).sample(now)
    origin = f"Forked from run {checked.forked_from}" if checked.forked_from else "Launched"
    events.record(db, run.id, caller, EventKind.LAUNCHED, f"{origin}: {run.pairs:,} pairs at {settings.limit}.")
    if checked.forked_from:
        events.record(db, checked.forked_from, caller, EventKind.FORKED, f"Forked as run {run.id}.")
    return run.id


def _parameters(field: str, params: Params, schedule: Schedule) -> list[Parameter]:
    if isinstance(params, str):
        return read_params(params, source=field).parameters
    parameters, problems = [], []
    for index, spec in enumerate(params):
        try:
            parameters.append(spec.resolve(schedule))
        except ParameterError as error:
            problems.append(FieldError(str(error), f"{field}[{index}]"))
    if problems:
        raise Invalid(problems[:MAX_ERRORS])
    return parameters


def _check(settings: RunSettings, parameters: list[Parameter]) -> CheckedLaunch:
    if settings.algorithm not in OPTIMISERS:
        raise Invalid(f'there is no "{settings.algorithm}". Choose from {", ".join(OPTIMISERS)}.', field="algorithm")
    try:
        space = Space(parameters)
    except ParameterError as error:
        raise Invalid(str(error), field="params") from None
    fixed = {name_key(name) for name in settings.engine.options}
    if both := [name for name in space.names if name_key(name) in fixed]:
        raise Invalid(f'"{both[0]}" is also a parameter. Either fix it or tune it.', field="engine.options")
    variant = books.variant_named(settings.variant, settings.engine.options)
    built_in = None if settings.book else books.built_in(variant, settings.chess960)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    verify = settings.verify or (SPRT_PAIRS if settings.sprt else 0)
    return CheckedLaunch(
        settings.model_copy(update={"variant": variant, "seed": seed, "verify": verify}), space, built_in
    )


def _require_files(db: Connection, settings: RunSettings) -> None:
    for field, sha256 in settings.engine.files.items():
        if files.size_of(db, sha256) is None:
            raise Invalid("no file has this SHA-256. Upload it first.", field=f"engine.{field}")
