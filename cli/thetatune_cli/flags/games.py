"""Flags that say how games are played."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication
from thetatune_cli.flags.common import checked

_USUAL = Adjudication()


def _finite(seconds: float) -> float:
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
        help="Call a win once both engines see it beyond CP for MOVES moves, or `off`."
        f"  [default: {_USUAL.resign_moves},{_USUAL.resign_score}]",
    ),
]
Draw = Annotated[
    str | None,
    typer.Option(
        "--draw",
        metavar="FROM,MOVES,CP",
        help="From move FROM, call a draw once both engines stay within CP for MOVES moves, or `off`."
        f"  [default: {_USUAL.draw_from_move},{_USUAL.draw_moves},{_USUAL.draw_score}]",
    ),
]
Margin = Annotated[
    int, typer.Option("--margin", metavar="MS", min=0, max=3_600_000, help="How far a clock may run over.")
]
HangSeconds = Annotated[
    float,
    typer.Option("--hang-seconds", callback=_finite, help="How long a search without a clock may show no progress."),
]
Chess960 = Annotated[bool, typer.Option("--chess960", help="Play Chess960. A Chess960 book turns it on by itself.")]
Pgn = Annotated[Path | None, typer.Option("--pgn", help="Append the games to this file.")]


def adjudication_of(no_adjudication: bool, resign: str | None, draw: str | None) -> Adjudication:
    if no_adjudication:
        if resign is not None or draw is not None:
            raise ThetatuneError("--no-adjudication contradicts --resign and --draw. Give one or the other.")
        return NO_ADJUDICATION
    return checked(
        Adjudication,
        **_numbers("--resign", resign, "MOVES,CP such as 3,600", ("resign_moves", "resign_score")),
        **_numbers("--draw", draw, "FROM,MOVES,CP such as 34,8,20", ("draw_from_move", "draw_moves", "draw_score")),
    )


def _numbers(flag: str, text: str | None, form: str, fields: tuple[str, ...]) -> dict[str, int]:
    if text is None:
        return {}
    try:
        numbers = [0] * len(fields) if text.lower() == "off" else [int(part) for part in text.split(",")]
        return dict(zip(fields, numbers, strict=True))
    except ValueError:
        raise ThetatuneError(f"{flag} {text}: write {form}, or off.") from None
