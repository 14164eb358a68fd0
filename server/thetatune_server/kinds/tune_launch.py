"""Validates a new tune's parameters, whether a launch gives them or a fork inherits them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from thetatune.arrays import Vector
from thetatune.formats.params import read_params
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterError, Space, name_key
from thetatune.protocol.launch import Fork, Launch, Params, TuneSettings
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.validation_errors import FieldError
from thetatune.spsa_schedule import Schedule
from thetatune_server.errors import Invalid
from thetatune_server.kinds.base import Draft
from thetatune_server.runs.matches import SPRT_PAIRS

MAX_ERRORS = 50


def draft_tune(launch: Launch) -> Draft:
    return _draft(TuneSettings.of(launch), *_parameters("params", launch.params, launch.schedule))


def draft_fork(run_id: int, fork: Fork, settings: TuneSettings, old: Sequence[Parameter], theta: Vector) -> Draft:
    settings = settings.model_copy(update={"sprt": None} if fork.verify == 0 else {})
    added, warnings = _parameters("add", fork.add, settings.schedule) if fork.add else ([], [])
    return _draft(settings, [*_inherited(run_id, fork, zip(old, theta.tolist(), strict=True)), *added], warnings)


def _draft(settings: TuneSettings, parameters: list[Parameter], warnings: list[str]) -> Draft:
    space, verify = _space(settings, parameters), settings.verify or (SPRT_PAIRS if settings.sprt else 0)
    pairs_out = OPTIMISERS[settings.algorithm].PAIRS_OUT
    return Draft(RunKind.TUNE, settings.model_copy(update={"verify": verify}), space, warnings, pairs_out)


def _inherited(run_id: int, fork: Fork, values: Iterable[tuple[Parameter, float]]) -> list[Parameter]:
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
    return list(kept.values())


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


def _space(settings: TuneSettings, parameters: list[Parameter]) -> Space:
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
