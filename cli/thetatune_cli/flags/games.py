"""Flags that say how games are played."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication
from thetatune.spellings import parse_draw, parse_resign
from thetatune.variants import VARIANTS
from thetatune.variants.base import Variant
from thetatune_cli.flags.common import build_model, naming
from thetatune_cli.terminal.output import print_note

_DEFAULTS = Adjudication()
HANG_SECONDS_HELP = (
    "A search without a clock counts as hung after this many seconds without progress; so does an idle referee."
)


def _check_seconds(seconds: float) -> float:
    if not 0 < seconds < 1e9:
        raise typer.BadParameter("give a positive number of seconds.")
    return seconds


EngineDir = Annotated[Path | None, typer.Option("--engine-dir", help="The engine's working folder.")]
NoAdjudication = Annotated[bool, typer.Option("--no-adjudication", help="Play every game to its end.")]
Resign = Annotated[
    str | None,
    typer.Option(
        "--resign",
        metavar="MOVES,CP",
        help="Adjudicate a win once both engines score it beyond CP centipawns for MOVES moves."
        " fastchess's spelling works too. Give `off` to disable this."
        f"  [default for chess: {_DEFAULTS.resign_moves},{_DEFAULTS.resign_score}]",
    ),
]
Draw = Annotated[
    str | None,
    typer.Option(
        "--draw",
        metavar="FROM,MOVES,CP",
        help="From move FROM, adjudicate a draw once both scores stay within CP centipawns of 0 for MOVES moves."
        " fastchess's spelling works too. Give `off` to disable this."
        f"  [default for chess: {_DEFAULTS.draw_from_move},{_DEFAULTS.draw_moves},{_DEFAULTS.draw_score}]",
    ),
]
Margin = Annotated[
    int,
    typer.Option(
        "--margin", metavar="MS", min=0, max=3_600_000, help="Milliseconds by which an engine may exceed its time."
    ),
]
HangSeconds = Annotated[
    float,
    typer.Option("--hang-seconds", callback=_check_seconds, help=HANG_SECONDS_HELP),
]
Chess960 = Annotated[
    bool, typer.Option("--chess960", help="Play Chess960. A Chess960 book turns this on automatically.")
]
Pgn = Annotated[Path | None, typer.Option("--pgn", help="Append the games to this file: PGN, or for shogi CSA.")]


def parse_adjudication(
    no_adjudication: bool, resign: str | None, draw: str | None, variant: Variant = VARIANTS["chess"]
) -> Adjudication:
    if no_adjudication:
        if resign is not None or draw is not None:
            raise ThetatuneError("--no-adjudication contradicts --resign and --draw. Give one or the other.")
        return NO_ADJUDICATION.suited_to(variant)
    fields: dict[str, int] = {}
    for flag, text, parse in (("--resign", resign, parse_resign), ("--draw", draw, parse_draw)):
        with naming(flag):
            rule, notes = ({}, []) if text is None else parse(text)
        fields |= rule
        for note in notes:
            print_note(f"{flag} {note}")
    return build_model(Adjudication, **fields).suited_to(variant)
