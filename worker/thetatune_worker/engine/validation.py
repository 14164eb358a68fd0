"""Checks a run's parameters and options against those that its engine declares, and writes the `setoption` lines."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

from thetatune.engine_protocols.uci import Uci
from thetatune.errors import ThetatuneError
from thetatune.parameters import UNPRINTABLE, Parameter, ParameterType, name_key
from thetatune.protocol.leases import ParameterRange
from thetatune.variants import playable_variant
from thetatune.variants.base import Variant
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.engine.uci import Option, OptionType, encode_number, parse_number
from thetatune_worker.engine.variant_file import VARIANT_PATH

OptionValues: TypeAlias = Mapping[str, bool | int | float | str]

_THREADS = ("threads", "number of threads")
_NAMES_A_FILE = re.compile(r"file|path|dir|folder|log|book|net|nnue|weights|output|syzygy")
_BOOLEANS = {"true": b"true", "1": b"true", "false": b"false", "0": b"false"}
_VARIANT_HINT = 'Use --variant, or "variant" in a launch.'
MAX_SUGGESTIONS = 5  # limited, because each suggestion compares a name with every option


def parameter_problems(engine: EngineInfo, parameters: Iterable[ParameterRange | Parameter]) -> list[str]:
    """Return a message for each parameter that the engine lacks, can't tune, or accepts narrower bounds for."""
    problems: list[str] = []
    for parameter in parameters:
        if (option := engine.option(parameter.name)) is None:
            problems.append(undeclared(engine, parameter.name, suggest=len(problems) < MAX_SUGGESTIONS))
        elif problem := _range_problem(engine, option, parameter):
            problems.append(f"{_quoted(parameter.name)} {problem}")
    return problems


def floats_for_whole_options(engine: EngineInfo, parameters: Iterable[Parameter]) -> list[str]:
    """Return the float parameters whose `spin` is declared in whole numbers, which the engine may round or ignore.

    They get only a warning, because a `spin` that takes decimals may be declared in whole numbers too.
    """
    return [
        parameter.name
        for parameter in parameters
        if parameter.type is ParameterType.FLOAT
        and (option := engine.option(parameter.name))
        and option.declared_as_integer
    ]


def option_problems(
    engine: EngineInfo, options: OptionValues, variant: str | Variant = "chess", chess960: bool = False
) -> list[str]:
    return _commands(engine, options, variant, chess960)[1]


def option_commands(
    engine: EngineInfo, options: OptionValues, variant: str | Variant = "chess", chess960: bool = False
) -> bytes:
    """Return the `setoption` lines for a newly started engine, with `Threads` first."""
    commands, problems = _commands(engine, options, variant, chess960)
    if problems:
        raise ThetatuneError("\n".join(problems))
    return commands


def free_text(engine: EngineInfo, options: OptionValues, parameter_names: Iterable[str] = ()) -> list[str]:
    """Return the options and parameters whose values could name a file on a volunteer's machine."""
    found = []
    for name, value in (*options.items(), *((name, 0) for name in parameter_names)):
        option = engine.option(name)
        if option is not None and option.type is OptionType.STRING:
            plain = _as_number(value) is not None or _text(value) in ("true", "false")
            if _text(value) != option.default and not (plain and _takes_plain_values(option)):
                found.append(name)
    return found


def effective_number(engine: EngineInfo, options: OptionValues, name: str) -> float:
    """Return a numeric option's value once `options` have been sent, or 0 if it has none."""
    if (option := engine.option(name)) is None:
        return 0
    return _as_number(_values_sent(engine, options).get(name_key(name), option.default)) or 0


def effective_protocol(engine: EngineInfo, options: OptionValues) -> Uci:
    """Return the protocol as the engine speaks it once `options` have been sent."""
    sent = _values_sent(engine, options)
    return engine.protocol.with_options({key: _text(value).lower() for key, value in sent.items()})


def effective_threads(engine: EngineInfo, options: OptionValues) -> int:
    return int(max(1, *(effective_number(engine, options, name) for name in _THREADS)))


def undeclared(engine: EngineInfo, name: str, suggest: bool = True) -> str:
    close = difflib.get_close_matches(name_key(name), engine.options, 1, 0.75) if suggest else []
    advice = f'Did you mean "{engine.options[close[0]].name}"?' if close else "Check its name, or remove it."
    return f"{_quoted(name)} is not an option of {engine.name}. {advice}"


def refused_value(engine: EngineInfo, option: Option, name: str, value: bool | float | str) -> str:
    return (
        f"{_quoted(name)} is set to {_quoted(_text(value))}, but {engine.name} accepts {_accepted(option)}. Change it."
    )


def _defaults(engine: EngineInfo) -> OptionValues:
    values: dict[str, bool | float] = {}
    for key, value in {**dict.fromkeys(_THREADS, 1), **engine.protocol.defaults}.items():
        if option := engine.option(key):
            values[key] = value if isinstance(value, bool) else min(max(value, option.min), option.max)
    return values


def _values_sent(engine: EngineInfo, options: OptionValues) -> OptionValues:
    return {**_defaults(engine), **{name_key(name): value for name, value in options.items()}}


def _plays_only(engine: EngineInfo, game: Variant) -> bool:
    """Whether it may be an engine for this game alone: it has no variants to choose from, and no sign of chess."""
    return game.has_own_engines and not (engine.option("UCI_Variant") or engine.option("UCI_Chess960"))


def _takes_plain_values(option: Option) -> bool:
    """Whether a `string` option holds a number or a boolean. To `Debug Log File`, even "5" is a file name."""
    if option.names_a_file:
        return False
    if option.default:
        return parse_number(option.default) is not None or option.default in ("true", "false")
    return not _NAMES_A_FILE.search(option.name.lower())


def _range_problem(engine: EngineInfo, option: Option, parameter: ParameterRange | Parameter) -> str | None:
    if option.type not in (OptionType.SPIN, OptionType.STRING):
        return f"is a {option.type} option of {engine.name}, and only numbers can be tuned. Remove it."
    low, high = parameter.min, parameter.max
    if parameter.type is ParameterType.INT:
        low, high = math.ceil(low), math.floor(high)
    accepted = f"but {engine.name} accepts {_bounds(option)}"
    if low < option.min and high > option.max:
        return f"goes from {low:.15g} to {high:.15g}, {accepted}. Narrow its bounds."
    if high > option.max:
        return f"goes up to {high:.15g}, {accepted}. Lower its max."
    if low < option.min:
        return f"goes down to {low:.15g}, {accepted}. Raise its min."
    return None


def _commands(
    engine: EngineInfo, options: OptionValues, variant: str | Variant, chess960: bool
) -> tuple[bytes, list[str]]:
    game = playable_variant(variant)
    engine = _after_variant_file(engine, game)
    rules, problems = _rule_options(engine, options, game, chess960)
    commands: dict[str, bytes] = {}
    for key, value in _defaults(engine).items():
        if (option := engine.option(key)) and (command := option_command(engine.protocol, option, value)):
            commands[key] = command
    # The variant's options come first, because setting a variant may reset the user's options. They are repeated last,
    # so that their values override the user's.
    for name, value in (*rules.items(), *options.items(), *rules.items()):
        if (option := engine.option(name)) is None:
            problems.append(undeclared(engine, name, suggest=len(problems) < MAX_SUGGESTIONS))
        elif (command := option_command(engine.protocol, option, value)) is None:
            problems.append(refused_value(engine, option, name, value))
        else:
            commands[name_key(option.name)] = command
    threads_first = sorted(commands, key=lambda key: key not in _THREADS)
    return b"".join(commands[key] for key in threads_first), problems


def _after_variant_file(engine: EngineInfo, game: Variant) -> EngineInfo:
    """An engine that reads a user's own variant from its file then has it among its choices."""
    option = engine.option("UCI_Variant")
    if not (game.definition and engine.option(VARIANT_PATH) and option and option.choices):
        return engine
    extended = replace(option, choices=(game.name, *option.choices))
    return replace(engine, options={**engine.options, name_key(option.name): extended})


def _rule_options(
    engine: EngineInfo, options: OptionValues, game: Variant, chess960: bool
) -> tuple[OptionValues, list[str]]:
    """Return the options that select the variant and Chess960, and any problems with them."""
    rules: dict[str, bool | str] = {}
    problems = []
    variant = game.name
    names = [name_key(name) for name in (variant, *game.aliases)]
    option = engine.option("UCI_Variant")
    asked = [_text(value) for name, value in options.items() if name_key(name) == "uci_variant"]
    offered = [name for name in names if option and (not option.choices or _choice(option, name))]
    if asked and name_key(asked[-1]) not in names:
        problems.append(f'"UCI_Variant" is set to {_quoted(asked[-1])}, but the variant is {variant}. {_VARIANT_HINT}')
    elif offered and option and name_key(option.default) not in names:
        rules["UCI_Variant"] = offered[0]
    elif not offered and variant != "chess" and not _plays_only(engine, game):
        lacks = "no such UCI_Variant" + f", and no {VARIANT_PATH} to read it from" * bool(game.definition)
        problems.append(f"{engine.name} doesn't play {variant}: it has {lacks}. Choose another engine.")
    if option := engine.option("UCI_Chess960"):
        if chess960 or option.default == "true":
            rules["UCI_Chess960"] = chess960
    elif chess960:
        problems.append(f"{engine.name} doesn't play Chess960: it has no UCI_Chess960. Choose another book.")
    return rules, problems


def option_command(protocol: Uci, option: Option, value: bool | float | str) -> bytes | None:
    """Return the line that sets the option, or None if the option doesn't accept the value."""
    text = _text(value)
    if UNPRINTABLE.search(text):
        return None
    sent: bytes | None = None
    match option.type:
        case OptionType.BUTTON:
            pressed = _BOOLEANS.get(text.lower() or "true")
            return pressed and (protocol.press(option.spelling) if pressed == b"true" else b"")
        case OptionType.CHECK:
            sent = _BOOLEANS.get(text.lower())
        case OptionType.COMBO:
            sent = _encoded(option, choice) if (choice := _choice(option, text)) else None
        case OptionType.STRING:
            sent = _encoded(option, text or "<empty>")
        case OptionType.SPIN if (number := _as_number(value)) is not None:
            if option.min <= number <= option.max or number == parse_number(option.default):
                sent = encode_number(number)
    return sent and protocol.setter(option.spelling) + sent + b"\n"


def _encoded(option: Option, text: str) -> bytes | None:
    try:
        return text.encode(option.encoding)
    except UnicodeEncodeError:
        return None


def _choice(option: Option, text: str) -> str | None:
    return next((choice for choice in (*option.choices, option.default) if name_key(choice) == name_key(text)), None)


def _accepted(option: Option) -> str:
    if option.type is OptionType.SPIN:
        return _bounds(option)
    if option.type is OptionType.COMBO:
        return ", ".join(option.choices)
    if option.type is OptionType.STRING:
        return "text without control characters" + ("" if option.encoding == "utf-8" else f", in {option.encoding}")
    return "true or false"


def _bounds(option: Option) -> str:
    return f"{option.min:.15g} to {option.max:.15g}"


def _as_number(value: bool | float | str) -> float | None:
    if isinstance(value, bool):
        return None
    return parse_number(value) if isinstance(value, str) else value


def _text(value: bool | float | str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else encode_number(value).decode()


def _quoted(text: str) -> str:
    return f'"{UNPRINTABLE.sub("?", text)}"'
