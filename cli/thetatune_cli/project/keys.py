"""The keys of thetatune.toml. Each stands for a flag, and its value is read into the form that the flag has."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.fields import Count, Line, Name, Number, PairCount
from thetatune.protocol.game_settings import EngineSpec, GameSettings, GitRef, GitSource, Limit, OptionValue
from thetatune.protocol.launch import SprtSpec, TuneSettings
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.validation_errors import field_errors
from thetatune.screens.change_file import read_changes_file
from thetatune.spellings import (
    parse_count,
    parse_draw,
    parse_limit,
    parse_option_value,
    parse_options,
    parse_resign,
    parse_sprt,
)
from thetatune.spellings.limits import parse_base_tc

Reader = Callable[[Any], Any]  # raises ThetatuneError


class Command(Enum):
    """The commands that take their flags from the file."""

    TUNE = "tune"
    MATCH = "match"
    RUN_CREATE = "run create"
    RUN_TEST = "run test"
    SCREEN = "screen"
    RUN_SCREEN = "run screen"

    @property
    def kind(self) -> RunKind:
        return next(kind for kind, keys in KINDS.items() if self in (keys.local, keys.on_server))

    @property
    def is_local(self) -> bool:
        return self is KINDS[self.kind].local


@dataclass(frozen=True)
class KindKeys:
    """How a kind of run reads the file."""

    local: Command
    on_server: Command
    sprt_length: str  # the key that `sprt` takes the place of
    file: str = ""  # the key that names the file of what it varies, if it has one
    reads_first: tuple[RunKind, ...] = ()  # other kinds' tables, which its own beats


KINDS = {
    RunKind.TUNE: KindKeys(Command.TUNE, Command.RUN_CREATE, "verify", "params"),
    RunKind.TEST: KindKeys(Command.MATCH, Command.RUN_TEST, "pairs"),
    RunKind.SCREEN: KindKeys(Command.SCREEN, Command.RUN_SCREEN, "pairs", "changes", reads_first=(RunKind.TEST,)),
}
FILE_KEYS = tuple(keys.file for keys in KINDS.values() if keys.file)

_ALL = frozenset(Command)
_LOCAL = frozenset(command for command in Command if command.is_local)
_RUNS = _ALL - _LOCAL
_TUNES = frozenset(command for command in Command if command.kind is RunKind.TUNE)
_SCREENS = frozenset({Command.SCREEN, Command.RUN_SCREEN})
_RUN_TEST = frozenset({Command.RUN_TEST})


@dataclass(frozen=True)
class Key:
    read: Reader
    commands: frozenset[Command] = _ALL
    flag: str = ""  # if it isn't the key's own name
    options_in: Callable[[Path], Iterable[tuple[str, object]]] | None = None  # if it names a file that sets options


def _checked(kind: Any, name: str = "value") -> Reader:
    def read(value: Any) -> Any:
        try:
            return TypeAdapter(kind).validate_python(value, strict=True)
        except ValidationError as error:
            errors = field_errors({**found, "loc": (name,)} for found in error.errors())
            raise ThetatuneError(f"{errors[0].text}.") from None

    return read


def _like(model: type[BaseModel], name: str) -> Reader:
    """Accept what the protocol accepts in this field."""
    field = model.model_fields[name]
    return _checked(Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation, name)


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ThetatuneError("give text in quotes.")
    return str(_checked(Line)(value))


def _texts(value: Any) -> list[str]:
    if value == []:
        raise ThetatuneError("give text in quotes, or a list of at least one.")
    return [_text(text) for text in (value if isinstance(value, list) else [value])]


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int | float):
        raise ThetatuneError("give a number, true or false, or text in quotes.")
    return str(value)


def _count(check: Reader) -> Reader:
    return lambda value: check(parse_count(value) if isinstance(value, str) else value)


def _spelling(check: Callable[[str], object]) -> Reader:
    """Text as the flag takes it. A list stands for its items with commas between them, and false for `off`."""

    def read(value: Any) -> str:
        text = "off" if value is False else ",".join(map(_word, value if isinstance(value, list) else [value]))
        check(text)
        return text

    return read


def _options(value: Any) -> dict[str, OptionValue]:
    if isinstance(value, dict):
        options = {name: parse_option_value(_word(held)) for name, held in value.items()}
    else:
        options = parse_options(_texts(value) if value != [] else [])
    return dict(_like(EngineSpec, "options")(options))


def _make_variables(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ThetatuneError('give a table, such as { TUNE = "yes" }.')
    return dict(_like(GitSource, "variables")({name: _word(held) for name, held in value.items()}))


def _requirement(name: str) -> Reader:
    return lambda value: _like(TuneSettings, name)(_texts(value) if value != [] else []) or ["none"]


def _presets(value: Any) -> list[str]:
    return [_text(name) for name in (value if isinstance(value, list) else [value])]


def _options_of_changes(path: Path) -> list[tuple[str, object]]:
    return [item for change in read_changes_file(path).changes for item in (*change.off.items(), *change.on.items())]


def _algorithm(value: Any) -> str:
    if _text(value) not in OPTIMISERS:
        raise ThetatuneError(f"{quoted(value)} is unknown. Choose one of {', '.join(OPTIMISERS)}.")
    return str(value)


_ref = _checked(GitRef, "commit")

KEYS: dict[str, Key] = {
    # The engine on this machine
    "engine-path": Key(_text, _LOCAL, "--engine"),
    "engine-dir": Key(_text, _LOCAL),
    # The engine on a server's workers
    "engine": Key(_checked(Name), _RUNS),
    "git": Key(_text, _RUNS),
    "commit": Key(_ref, _RUNS),
    "make-dir": Key(_like(GitSource, "folder"), _RUNS),
    "make-target": Key(_like(GitSource, "target"), _RUNS),
    "make-output": Key(_like(GitSource, "output"), _RUNS),
    "make": Key(_make_variables, _RUNS),
    "network": Key(_texts, _RUNS),
    "network-by-name": Key(_checked(bool), _RUNS),
    "bench": Key(_count(_checked(Count)), _RUNS),
    "no-bench": Key(_checked(bool), _RUNS),
    "reference-nps": Key(_count(_like(EngineSpec, "reference_nps")), _RUNS),
    # A test's two sides
    "base": Key(_ref, _RUN_TEST),
    "base-engine": Key(_checked(Name), _RUN_TEST),
    "base-git": Key(_text, _RUN_TEST),
    "base-make-dir": Key(_like(GitSource, "folder"), _RUN_TEST),
    "base-make-target": Key(_like(GitSource, "target"), _RUN_TEST),
    "base-make-output": Key(_like(GitSource, "output"), _RUN_TEST),
    "base-make": Key(_make_variables, _RUN_TEST),
    "base-network": Key(_texts, _RUN_TEST),
    "base-bench": Key(_count(_checked(Count)), _RUN_TEST),
    "base-reference-nps": Key(_count(_like(EngineSpec, "reference_nps")), _RUN_TEST),
    "base-tc": Key(_spelling(parse_base_tc), _RUN_TEST | {Command.MATCH}),
    "engine-options": Key(_options, _RUN_TEST, "--engine-option"),
    "base-options": Key(_options, _RUN_TEST, "--base-option"),
    # Games. A setting's key is its field's name, unless it has keys of its own below.
    **{
        name.replace("_", "-"): Key(_like(GameSettings, name))
        for name in GameSettings.model_fields
        if name not in ("limit", "adjudication", "margin_ms", "variant_file")
    },
    "tc": Key(_spelling(parse_limit)),
    "nodes": Key(_count(_like(Limit, "nodes"))),
    "depth": Key(_like(Limit, "depth")),
    "movetime": Key(_like(Limit, "movetime")),
    "book": Key(_text),
    "variant-file": Key(_text),
    "plies": Key(_checked(PairCount)),
    "options": Key(_options, flag="--option"),
    "resign": Key(_spelling(parse_resign)),
    "draw": Key(_spelling(parse_draw)),
    "margin": Key(_like(GameSettings, "margin_ms")),
    "seed": Key(_like(TuneSettings, "seed")),
    # Length
    "pairs": Key(_count(_checked(PairCount))),
    "sprt": Key(_spelling(lambda text: parse_sprt(text, "normalized"))),
    "sprt-model": Key(_like(SprtSpec, "model")),
    "then": Key(_presets, _RUN_TEST),
    # Tunes
    "params": Key(_text, _TUNES),
    "algorithm": Key(_algorithm, _TUNES),
    "verify": Key(_count(_like(TuneSettings, "verify")), _TUNES | _SCREENS),
    "check-share": Key(_like(TuneSettings, "check_share"), _TUNES),
    "alpha": Key(_like(TuneSettings, "alpha"), _TUNES),
    "gamma": Key(_like(TuneSettings, "gamma"), _TUNES),
    "stability": Key(_like(TuneSettings, "A"), _TUNES),
    "a-ratio": Key(_checked(Annotated[Number, Field(ge=0, le=1)]), _TUNES),
    # Screens
    "changes": Key(_text, _SCREENS, options_in=_options_of_changes),
    # The share of the workers
    "max-pairs-out": Key(_checked(PairCount), _ALL - {Command.MATCH}),
    "priority": Key(_like(TuneSettings, "priority"), _RUNS),
    "weight": Key(_like(TuneSettings, "weight"), _RUNS),
    **{f"require-{what}": Key(_requirement(f"require_{what}"), _RUNS) for what in ("cpu", "compiler", "system")},
    "keep-games": Key(_checked(bool), _RUNS),
}

LIMITS = ("tc", "nodes", "depth", "movetime")
