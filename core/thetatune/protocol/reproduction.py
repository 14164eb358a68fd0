"""The commands that take an engine to the search in which it lost a game by a fault."""

from collections.abc import Mapping

from thetatune.formats.numbers import format_number
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.leases import FaultRecord


def commands_to_repeat(
    settings: RunSettings, opening: str, record: FaultRecord, values: Mapping[str, float]
) -> list[str]:
    """`values` are those of the side at fault."""
    engine = settings.base if settings.base and record.side == "minus" else settings.engine
    # As in play, Threads goes first: many engines size or clear their hash table by it.
    options: dict[str, OptionValue] = dict(
        sorted(engine.options.items(), key=lambda option: name_key(option[0]) != "threads")
    )
    if settings.variant != "chess":
        options["UCI_Variant"] = settings.variant
    if settings.chess960:
        options["UCI_Chess960"] = True
    moves = f" moves {' '.join(record.moves)}" if record.moves else ""
    return [
        "uci",
        *(f"setoption name {name} value {_text(value)}" for name, value in {**options, **values}.items()),
        "ucinewgame",
        "isready",
        f"position fen {opening}{moves}",
        record.go,
    ]


def _text(value: OptionValue) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else format_number(value)
