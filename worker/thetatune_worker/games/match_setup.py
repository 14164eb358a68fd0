"""The settings for a run's or a match's games, checked against the engines."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import GameSettings, Limit
from thetatune.variants import playable_variant
from thetatune.variants.base import Variant
from thetatune_worker.engine.choices import Choices
from thetatune_worker.engine.driver import EngineConfig
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.engine.validation import (
    OptionValues,
    effective_number,
    effective_protocol,
    effective_threads,
    option_commands,
    undeclared,
)
from thetatune_worker.engine.variant_file import VARIANT_PATH
from thetatune_worker.games.adjudication import Thresholds
from thetatune_worker.games.clock import SearchLimit
from thetatune_worker.games.messages import GameConfig, PlayerConfig
from thetatune_worker.games.tablebase_adjudication import TablebaseRule
from thetatune_worker.games.tablebases import Tablebases

DEFAULT_HANG_SECONDS = 20.0


@dataclass(frozen=True)
class Side:
    engine: EngineInfo
    options: OptionValues = field(default_factory=dict)
    label: str = ""  # its name in PGN and in faults; by default the engine's, with "plus" or "minus"
    tc: str | None = None  # its own clock, for time odds
    choices: Choices | None = None  # if the parameters take listed values


@dataclass(frozen=True)
class MatchSetup:
    """Creating one raises `ThetatuneError` if an engine lacks an option or a parameter, or refuses a value."""

    plus: Side
    minus: Side
    games: GameSettings
    names: Sequence[str] = ()  # of the parameters, in the order of a pair's values
    time_scale: float = 1.0  # multiplies both sides' time
    hang_seconds: float = DEFAULT_HANG_SECONDS
    pgn: bool = False
    event: str = "thetatune"
    uci_log: Path | None = None
    tablebases: Tablebases = field(default_factory=Tablebases)
    game_config: GameConfig = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # An engine with this option on uses Chess960's castling notation, even if the user set it and not the book.
        chess960 = self.games.chess960 or any(
            name_key(name) == "uci_chess960" and str(value).lower() in ("true", "1")
            for name, value in (*self.plus.options.items(), *self.minus.options.items())
        )
        variant = playable_variant(self.games.game)
        variant.validate_chess960(chess960)
        self.games.validate_tablebases(variant, (*self.plus.options, *self.minus.options, *self.names))
        self.tablebases.require(self.games)
        adjudicated = self.games.tablebase_adjudication
        game_config = GameConfig(
            plus=self._player_config(self.plus, "plus", variant, chess960),
            minus=self._player_config(self.minus, "minus", variant, chess960),
            variant=variant,
            chess960=chess960,
            thresholds=Thresholds(**self.games.adjudication.model_dump()),
            hang_seconds=self.hang_seconds,
            pgn=self.pgn,
            event=self.event,
            tablebase_rule=TablebaseRule(self.tablebases.folders, adjudicated) if adjudicated else None,
        )
        object.__setattr__(self, "game_config", game_config)

    @property
    def limit(self) -> Limit:
        assert self.games.limit  # only a referee plays without one
        return self.games.limit

    @property
    def threads(self) -> int:
        """The cores that one game takes."""
        return max(effective_threads(side.engine, side.options) for side in (self.plus, self.minus))

    @property
    def hash_mb(self) -> int:
        named = (
            (side, name) for side in (self.plus, self.minus) for name in ("Hash", side.engine.protocol.hash_option)
        )
        return int(max(effective_number(side.engine, side.options, name) for side, name in named))

    def _player_config(self, side: Side, role: str, variant: Variant, chess960: bool) -> PlayerConfig:
        engine = side.engine
        label = side.label or f"{engine.name} ({role})"
        setters = []
        for name in self.names:
            if (option := engine.option(name)) is None:
                raise ThetatuneError(undeclared(engine, name))
            setters.append(engine.protocol.setter(option.spelling))
        for_tables = self.tablebases.options_for(engine, self.games.tablebases)
        options = option_commands(engine, {**side.options, **for_tables}, variant, chess960)
        protocol = effective_protocol(engine, side.options)
        variant_path = engine.option(VARIANT_PATH) if variant.definition else None
        config = EngineConfig(
            engine.command,
            engine.name,
            engine.sha256,
            options,
            tuple(setters),
            self.uci_log,
            label,
            protocol,
            variant,
            protocol.setter(variant_path.spelling) if variant_path else b"",
            engine.start_seconds,
            side.choices.lines if side.choices else (),
        )
        return PlayerConfig(label, config, self._search_limit(side))

    def _scaled(self, seconds: float, scale: float) -> float:
        """If either engine counts in whole seconds, both sides' times are kept whole."""
        for side in (self.plus, self.minus):
            if seconds and effective_protocol(side.engine, side.options).time_unit > 1:
                if seconds % 1:
                    problem = f"{side.engine.name} counts time in whole seconds, since it has no usemillisec turned on"
                    raise ThetatuneError(f"{problem}, so it can't play {self.limit}. Give whole seconds, or a depth.")
                return max(1, round(seconds * scale))
        return seconds * scale

    def _search_limit(self, side: Side) -> SearchLimit:
        margin = self.games.margin_ms / 1000
        limit = Limit(tc=side.tc) if self.limit.stated_odds(side.tc) else self.limit
        if limit.movetime is not None:
            return SearchLimit(move_seconds=self._scaled(limit.movetime / 1000, self.time_scale), margin=margin)
        if (control := limit.time_control) is None:
            return SearchLimit(depth=limit.depth, nodes=limit.nodes)
        nodes_per_second = 1000 * effective_number(side.engine, side.options, "nodestime")
        scale = 1.0 if nodes_per_second > 0 else self.time_scale  # nodes are the same on every machine
        return SearchLimit(
            seconds=self._scaled(control.seconds, scale),
            increment=self._scaled(control.increment, scale),
            moves=control.moves,
            byoyomi=self._scaled(control.byoyomi, scale),
            margin=margin,
            nodes_per_second=nodes_per_second,
        )
