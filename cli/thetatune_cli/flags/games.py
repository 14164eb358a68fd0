"""Flags that say how games are played."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.engine_protocols import PROTOCOLS
from thetatune.errors import ThetatuneError
from thetatune.formats.encodings import decode
from thetatune.protocol.game_settings import (
    DEFAULT_MARGIN_MS,
    MAX_QUIET_PLIES,
    NO_ADJUDICATION,
    Adjudication,
    GameSettings,
    Limit,
)
from thetatune.spellings import parse_draw, parse_resign
from thetatune.spellings.limits import parse_base_tc
from thetatune.variants import VARIANTS, playable_variant
from thetatune.variants.base import Variant
from thetatune.variants.variant_file import MAX_FILE_LENGTH
from thetatune_cli.flags import common
from thetatune_cli.terminal.output import print_note

_DEFAULTS = Adjudication()
HANG_SECONDS_HELP = (
    "A search without a clock counts as hung after this many seconds without progress; so does an idle referee."
)
START_SECONDS_HELP = "How long an engine may take to load, until it answers `uci` and `isready`."


def check_seconds(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise typer.BadParameter("give a positive number of seconds.")
    return seconds


EngineDir = Annotated[Path | None, typer.Option("--engine-dir", help="The engine's working folder.")]
HangSeconds = Annotated[
    float,
    typer.Option("--hang-seconds", callback=check_seconds, help=HANG_SECONDS_HELP),
]
StartSeconds = Annotated[
    float, typer.Option("--start-seconds", metavar="S", callback=check_seconds, help=START_SECONDS_HELP)
]
VariantFile = Annotated[
    Path | None,
    typer.Option("--variant-file", help="A file like Fairy-Stockfish's variants.ini, which defines --variant."),
]
TablebasePath = Annotated[
    str | None,
    typer.Option(
        "--tablebase-path",
        metavar="DIR",
        envvar="THETATUNE_TABLEBASE_PATH",
        help=f"This machine's folder of Syzygy tables, or several with {os.pathsep} between them.",
    ),
]
BaseTc = Annotated[
    str | None,
    typer.Option("--base-tc", metavar="TC", help="Time odds: the clock of the base or second engine, or `none`."),
]
Pgn = Annotated[Path | None, typer.Option("--pgn", help="Append the games to this file: PGN, or for shogi CSA.")]


@dataclass(frozen=True, kw_only=True)
class LimitFlags:
    HEADING = "Limit (one of these)"

    tc: common.Tc = None
    nodes: common.Nodes = None
    depth: common.Depth = None
    movetime: common.Movetime = None

    def limit(self) -> Limit:
        return common.parse_limit(self.tc, self.nodes, self.depth, self.movetime)

    def optional_limit(self) -> Limit | None:
        return None if (self.tc, self.nodes, self.depth, self.movetime) == (None, None, None, None) else self.limit()

    def changed_limit(self, longer: bool) -> Limit | None:
        """The limit for a command that otherwise takes a run's own, or a longer one."""
        if (limit := self.optional_limit()) and longer:
            raise ThetatuneError("--longer contradicts --tc, --nodes, --depth and --movetime. Give one or the other.")
        return limit


@dataclass(frozen=True, kw_only=True)
class ForkableGameFlags(LimitFlags):
    """The game settings that a fork can change. A field with the name of one in `GameSettings` is passed on to it.

    None means that the flag wasn't given, so that a new run takes the default and a fork inherits.
    """

    HEADING = "Games"

    protocol: Annotated[
        str | None,
        typer.Option(
            "--protocol", metavar="|".join(PROTOCOLS), help="The engine's protocol. By default usi for shogi, else uci."
        ),
    ] = None
    variant_file: VariantFile = None
    quiet_plies: Annotated[
        int | None,
        typer.Option(
            "--quiet-plies",
            min=1,
            max=MAX_QUIET_PLIES,
            help="Draw a game after N plies without a capture or a pawn move. By default 100, in chess and xiangqi.",
        ),
    ] = None
    no_adjudication: Annotated[bool, typer.Option("--no-adjudication", help="Play every game to its end.")] = False
    resign: Annotated[
        str | None,
        typer.Option(
            "--resign",
            metavar="MOVES,CP",
            help="Adjudicate a win once both engines score it beyond CP centipawns for MOVES moves."
            " fastchess's spelling works too. Give `off` to disable this."
            f"  [default for chess: {_DEFAULTS.resign_moves},{_DEFAULTS.resign_score}]",
        ),
    ] = None
    draw: Annotated[
        str | None,
        typer.Option(
            "--draw",
            metavar="FROM,MOVES,CP",
            help="From move FROM, adjudicate a draw once both scores stay within CP centipawns of 0 for MOVES moves."
            " fastchess's spelling works too. Give `off` to disable this."
            f"  [default for chess: {_DEFAULTS.draw_from_move},{_DEFAULTS.draw_moves},{_DEFAULTS.draw_score}]",
        ),
    ] = None
    tablebases: Annotated[
        int | None,
        typer.Option(
            "--tablebases",
            metavar="PIECES",
            help="Let the engines probe Syzygy tables for up to 3 to 7 pieces. 0: none.",
        ),
    ] = None
    tablebase_adjudication: Annotated[
        int | None,
        typer.Option(
            "--tablebase-adjudication",
            metavar="PIECES",
            help="End a game by the Syzygy tables once it is down to 3 to 7 pieces. 0: never.",
        ),
    ] = None
    margin_ms: Annotated[
        int | None,
        typer.Option(
            "--margin",
            metavar="MS",
            min=0,
            max=3_600_000,
            help=f"Milliseconds by which an engine may exceed its time. A new run's default is {DEFAULT_MARGIN_MS}.",
        ),
    ] = None

    @cached_property
    def variant_text(self) -> str | None:
        return read_variant_file(self.variant_file)  # once, since it may be a pipe

    def changes(self, adjudication: Adjudication) -> dict[str, Any]:
        """The fields of `GameSettings` that were given, but the limit. --resign and --draw amend `adjudication`."""
        given = {name: value for name, value in vars(self).items() if name in GameSettings.model_fields}
        given["variant_file"] = self.variant_text
        if self.no_adjudication or self.resign is not None or self.draw is not None:
            given["adjudication"] = parse_adjudication(self.no_adjudication, self.resign, self.draw, adjudication)
        if self.no_adjudication and self.tablebase_adjudication:
            raise ThetatuneError("--no-adjudication contradicts --tablebase-adjudication. Give one or the other.")
        if self.no_adjudication:
            given["tablebase_adjudication"] = 0
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class GameFlags(ForkableGameFlags):
    """How a new run or a match is played."""

    variant: common.Variant = "chess"
    chess960: Annotated[
        bool, typer.Option("--chess960", help="Play Chess960. A Chess960 book turns this on automatically.")
    ] = False
    book: common.BookFile = None
    plies: common.Plies = None
    option: common.EngineOptions = None

    def game(self, options: Mapping[str, object]) -> Variant:
        return checked_game(self.variant, self.variant_text, options, self.quiet_plies)

    def game_settings(self, options: Mapping[str, object], referee: bool = False) -> GameSettings:
        """The engine's `options` may name the variant. A referee's settings stay as given, to be named as ignored."""
        if self.plies and referee:
            raise ThetatuneError("--plies cuts a PGN book, but a referee gets its book's lines as they stand.")
        if self.plies and not self.book:
            raise ThetatuneError("--plies cuts the games of a PGN book. Give that book with --book FILE.")
        variant = VARIANTS["chess"] if referee else self.game(options)
        variant.validate_chess960(self.chess960)
        limit = self.optional_limit() if referee else self.limit()
        settings = common.build_model(GameSettings, limit=limit, **self.changes(_DEFAULTS.suited_to(variant)))
        return settings if referee else settings.suited_to(variant)


def read_base_tc(text: str | None) -> str | None:
    with common.naming("--base-tc"):
        return parse_base_tc(text)


def read_variant_file(path: Path | None) -> str | None:
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_LENGTH + 1)
    except OSError as error:
        raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None
    if len(content) > MAX_FILE_LENGTH:
        raise ThetatuneError(f"{path} is too large: a variant file may have up to {MAX_FILE_LENGTH:,} bytes.")
    return decode(content)[0]


def checked_game(
    name: str, variant_text: str | None, options: Mapping[str, object] | None = None, quiet_plies: int | None = None
) -> Variant:
    game = playable_variant(name, options, variant_text).with_quiet_plies(quiet_plies)
    game.validate()
    return game


def parse_adjudication(
    no_adjudication: bool, resign: str | None, draw: str | None, usual: Adjudication = _DEFAULTS
) -> Adjudication:
    if no_adjudication:
        if resign is not None or draw is not None:
            raise ThetatuneError("--no-adjudication contradicts --resign and --draw. Give one or the other.")
        return usual.model_copy(update=NO_ADJUDICATION.model_dump(exclude_unset=True))
    fields = dict(usual)
    for flag, text, parse in (("--resign", resign, parse_resign), ("--draw", draw, parse_draw)):
        with common.naming(flag):
            rule, notes = ({}, []) if text is None else parse(text)
        fields |= rule
        for note in notes:
            print_note(f"{flag} {note}")
    return common.build_model(Adjudication, **fields)
