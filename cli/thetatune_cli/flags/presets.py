"""A command's flags as another preset would make them: for a test's later stages, and for `run fork --preset`."""

import dataclasses
import functools
import inspect
from contextlib import suppress
from typing import Any, TypeAlias

import typer

from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import Adjudication
from thetatune.protocol.launch import RESETTABLE
from thetatune.protocol.views import RunView
from thetatune.spellings import format_options
from thetatune.variants import find_variant
from thetatune.variants.base import variant_key
from thetatune_cli.flags.engine import BaseFlags, EngineFlags
from thetatune_cli.flags.project_defaults import Function, flag_arguments, given_flags, values_from_file
from thetatune_cli.project.file import Layer, ProjectFile, project_with_presets
from thetatune_cli.project.keys import KEYS, KINDS, Command
from thetatune_cli.project.precedence import unbeaten, under_flags
from thetatune_cli.terminal.output import print_note

Values: TypeAlias = dict[str, Any]  # a value for each of a command's flags, by its argument's name

NO_STAGES = "none"

# What decides the two programs. A preset changes none of it in a stage or a fork.
_PROGRAM = {field.name for group in (EngineFlags, BaseFlags) for field in dataclasses.fields(group)} - {
    *("engine_option", "base_option", "reference_nps", "base_reference_nps")
}
_ONE_SIDES_OPTIONS = ("engine-options", "base-options")
_ENDS = ("pairs", "sprt")
_FIELDS = {"margin": "margin_ms", "resign": "adjudication", "draw": "adjudication"}  # others have their key's name
_GAME = ("variant", "chess960")


class Presets:
    """It holds the flags as they were typed."""

    def __init__(self, context: typer.Context, values: Values, defaults: Values) -> None:
        self._context, self._values, self._defaults = context, values, defaults

    def later_stages(self, then: list[str], can_pass: bool) -> list[tuple[str, Values]]:
        """Each later stage's preset and flags. `then` is what --then gives, or else the file."""
        is_typed = bool(self._values["then"])
        if then in ([], [NO_STAGES]) or not (can_pass or is_typed):
            return []
        if not can_pass:
            raise ThetatuneError("--then needs an SPRT, since only that can pass. Give --sprt ELO0,ELO1.")
        project = project_with_presets("--then")
        names = [project.preset_named(name) for name in then]
        stages = [
            (name, self._for_stage(project, name)) for name in (names if is_typed else self._chain(project, names))
        ]
        for name, values in stages[:-1]:
            if values["sprt"] is None:
                raise ThetatuneError(f"The preset {name} has no SPRT, so it can't pass, and must be the last stage.")
        return stages

    def gives(self, preset: str, key: str) -> bool:
        """Whether a later stage's preset has this key itself."""
        return any(
            key in layer for layer in project_with_presets("--then").preset_layers(Command.RUN_TEST.kind, preset)
        )

    def _chain(self, project: ProjectFile, names: list[str]) -> list[str]:
        """In the file, each preset may name the next."""
        first = self._values["preset"]
        played = [project.preset_named(first)] if first else []
        if played and played[0] in names:  # `then` under [test] applies to the later preset too
            names = names[names.index(played[0]) + 1 :]
        while names:
            own = functools.reduce(dict.__or__, project.preset_layers(Command.RUN_TEST.kind, names[-1]))
            following = [project.preset_named(name) for name in own.get("then", []) if name != NO_STAGES]
            if not following or not {*played, *names}.isdisjoint(following):
                break
            names += following
        return names

    def _for_stage(self, project: ProjectFile, preset: str) -> Values:
        """The preset beats the flags, which beat the rest of the file. One side's option is being tested, and stays."""
        command, values = Command.RUN_TEST, dict(self._values)
        arguments, own = flag_arguments(command, self._context, values), project.preset_layers(command.kind, preset)
        given = given_flags(self._context, arguments, values)
        beatable = {
            key: given[key] for key in given if arguments[key] not in _PROGRAM and key not in _ONE_SIDES_OPTIONS
        }
        kept = functools.reduce(lambda flags, layer: unbeaten(flags, layer, command.kind), own, beatable)
        beaten = {arguments[key] for key in beatable.keys() - kept.keys()}
        values |= {argument: self._defaults[argument] for argument in beaten}
        if "options" in kept:
            values[arguments["options"]] = format_options(kept["options"])
        first = functools.reduce(dict.__or__, project.layers(command.kind, values["preset"]))
        other = [
            key for layer in own for key in layer if arguments.get(key) in _PROGRAM and layer[key] != first.get(key)
        ]
        if other:
            print_note(f"Warning: all stages play the same engines, so {preset} goes without {', '.join(other)}.")
        layers = project.layers(command.kind, preset)
        return values | values_from_file(project, command, layers, self._context, values, beaten)

    def for_fork(self, parent: RunView, preset: str) -> tuple[Values, RunView, dict[str, Any]]:
        """The flags, the run without the options that only other presets give, and the fields of `Fork` with no flag.

        Those reset what only other presets set. Otherwise a fork by `ltc` of a run by `smp-stc` would keep its book.
        """
        command = next((each for each in Command if each.kind == parent.kind and not each.is_local), None)
        if command is None:
            raise ThetatuneError(f"Run {parent.id} is a {parent.kind}, whose presets need a newer thetatune.")
        project, arguments = project_with_presets("--preset"), flag_arguments(command, self._context, self._values)
        whole = under_flags(project.layers(command.kind, preset), {}, command.kind)
        _require_same_game(parent, preset, whole)
        own = under_flags(project.preset_layers(command.kind, preset), {}, command.kind)
        if lost := [key for key in own if key not in (*arguments, *_GAME) and command in KEYS[key].commands]:
            print_note(f"Warning: a fork can't change everything, so {preset} goes without {', '.join(lost)}.")
        tested = _tested_options(parent)
        layers = [
            {key: value for key, value in _without_options(layer, tested).items() if arguments.get(key) not in _PROGRAM}
            for layer in project.layers(command.kind, preset)
        ]
        values = self._values | values_from_file(project, command, layers, self._context, self._values)
        stated = {key for layer in layers for key in layer} | given_flags(self._context, arguments, values).keys()
        others = [layer for name in project.presets for layer in project.preset_layers(command.kind, name)]
        unstated_keys = {key for layer in others for key in layer if key not in stated and key in KEYS}
        unstated = {_FIELDS.get(key, key.replace("-", "_")) for key in unstated_keys}
        reset = [name for name in RESETTABLE if name in unstated and name not in (*_ENDS, "variant_file")]
        if KINDS[command.kind].sprt_length == "pairs" and any(values[end] for end in _ENDS):  # they replace each other
            reset += [end for end in _ENDS if not values[end]]
        leftovers = {(name_key(name), held) for layer in others for name, held in layer.get("options", {}).items()}
        engines = {}
        for side, engine in parent.settings.engines.items():
            options = engine.options.items()
            kept = {
                name: held
                for name, held in options
                if name_key(name) in tested or (name_key(name), held) not in leftovers
            }
            engines[side] = engine.model_copy(update={"options": kept})
        parent = parent.model_copy(update=engines)
        if "adjudication" in reset:  # the one rule that this preset may give amends the usual ones
            usual = Adjudication().suited_to(parent.settings.game)
            parent = parent.model_copy(update={"settings": parent.settings.model_copy(update={"adjudication": usual})})
        return values, parent, {"reset": reset, "chess960": whole.get("chess960")}


def _require_same_game(parent: RunView, preset: str, settings: Layer) -> None:
    options = settings.get("options", {}).items()
    named = next((str(held) for name, held in options if name_key(name) == name_key("UCI_Variant")), None)
    if variant_key(settings.get("variant", "chess")) != "chess" or named is None:  # the option decides only for chess
        named = settings.get("variant")
    if named is None or parent.engine.referee:
        return
    with suppress(ThetatuneError):  # it may be one of the user's own
        named = find_variant(named).name
    if variant_key(named) != variant_key(played := parent.settings.variant):
        problem = f"The preset {preset} plays {named}, but run {parent.id} plays {played}"
        raise ThetatuneError(f"{problem}, and a fork can't change the game. Launch a new run with that preset.")


def _tested_options(run: RunView) -> set[str]:
    """The keys of the options in which a test's two sides differ."""
    sides = [{(name_key(name), held) for name, held in side.options.items()} for side in run.settings.engines.values()]
    return {key for key, _ in sides[0] ^ sides[-1]}


def _without_options(layer: Layer, keys: set[str]) -> Layer:
    options = {name: held for name, held in layer.get("options", {}).items() if name_key(name) not in keys}
    return layer | {"options": options} if "options" in layer else layer


def with_presets(function: Function) -> Function:
    """Give a command its `presets` argument. It goes above the other decorators, since they change the flags."""
    own = inspect.signature(function).parameters
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    flags = {name: flag for name, flag in own.items() if name != "presets"} | {"context": context}

    @functools.wraps(function)
    def wrapper(*, context: typer.Context, **values: Any) -> None:
        presets = Presets(context, dict(values), {name: flag.default for name, flag in flags.items()})
        function(**values, presets=presets, **({"context": context} if "context" in own else {}))

    wrapper.__signature__ = inspect.Signature(list(flags.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return wrapper
