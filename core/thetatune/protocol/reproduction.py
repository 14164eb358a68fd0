"""The commands that take an engine to the search in which it lost a game by a fault."""

from collections.abc import Mapping

from thetatune.engine_protocols import PROTOCOLS
from thetatune.formats.numbers import format_value
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.leases import FaultRecord


def commands_to_repeat(
    settings: CommonSettings, opening: str, record: FaultRecord, values: Mapping[str, OptionValue]
) -> list[str]:
    """`values` are those of the side at fault."""
    engine = settings.engines.get("base", settings.engine) if record.side == "minus" else settings.engine
    # As in play, Threads goes first: many engines size or clear their hash table by it.
    options: dict[str, OptionValue] = dict(
        sorted(engine.options.items(), key=lambda option: name_key(option[0]) != "threads")
    )
    variant = settings.game
    protocol = PROTOCOLS[variant.protocol(settings.protocol)]
    if variant.definition:  # whoever repeats it saves the run's variant file under this name
        options["VariantPath"] = f"{variant.name}.ini"
    if settings.variant != "chess" and protocol.name == "uci":
        options["UCI_Variant"] = settings.variant
    if settings.tablebases:  # whoever repeats it has the tables in this folder
        options |= {"SyzygyProbeLimit": settings.tablebases, "SyzygyPath": "syzygy"}
    if settings.chess960:
        options["UCI_Chess960"] = True
    moves = f" moves {' '.join(record.moves)}" if record.moves else ""
    return [
        protocol.name,
        *(
            protocol.setter(name.encode()).decode() + format_value(value)
            for name, value in {**options, **values}.items()
        ),
        *protocol.new_game.decode().splitlines(),
        f"{protocol.position.decode()}{variant.notation(protocol.name).position(opening)}{moves}",
        record.go,
    ]
