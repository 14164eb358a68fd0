"""Options that take one of a few listed values, as a screen's do: numbers, booleans, a combo's choices or text."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from thetatune.formats.numbers import format_value
from thetatune.formats.quoting import quoted
from thetatune.protocol.game_settings import OptionValue
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.engine.uci import OptionType
from thetatune_worker.engine.validation import MAX_SUGGESTIONS, free_text, option_command, refused_value, undeclared
from thetatune_worker.errors import Unplayable

Listed: TypeAlias = Mapping[str, Sequence[OptionValue]]  # each option's values, by its name


def choice_problems(engine: EngineInfo, listed: Listed) -> list[str]:
    """Return a message for each option that the engine lacks or that holds no value, and each value that it refuses."""
    problems: list[str] = []
    for name, values in listed.items():
        if (option := engine.option(name)) is None:
            problems.append(undeclared(engine, name, suggest=len(problems) < MAX_SUGGESTIONS))
        elif option.type is OptionType.BUTTON:
            problems.append(f"{quoted(name)} is a button of {engine.name}, which can't be turned off again. Remove it.")
        else:
            refused = (value for value in values if option_command(engine.protocol, option, value) is None)
            problems += [refused_value(engine, option, name, value) for value in refused]
    return problems


def free_text_choices(engine: EngineInfo, listed: Listed) -> list[str]:
    return [name for name, values in listed.items() if any(free_text(engine, {name: value}) for value in values)]


class Choices:
    """Listed values that have no `choice_problems`. A pair is played by each value's place in its list.

    So whatever a later lease holds, the engine is sent only lines that were checked.
    """

    def __init__(self, engine: EngineInfo, listed: Listed) -> None:
        lines = []
        for name, values in listed.items():
            option = engine.option(name)
            assert option
            lines.append(tuple(option_command(engine.protocol, option, value) or b"" for value in values))
        self.lines = tuple(lines)
        self._places = [{format_value(value): at for at, value in enumerate(values)} for values in listed.values()]

    def places(self, side: Sequence[OptionValue]) -> list[int]:
        try:
            return [places[format_value(value)] for places, value in zip(self._places, side, strict=True)]
        except (KeyError, ValueError):
            raise Unplayable("The lease has a value that the run didn't list.") from None
