"""General flags, and parsers for limits, SPRT bounds and NAME=VALUE lists."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.launch import SprtSpec
from thetatune.protocol.validation_errors import describe_errors

Model = TypeVar("Model", bound=BaseModel)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Data = Annotated[
    Path | None, typer.Option("--data", help="The folder that holds the runs. By default, the user's data folder.")
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database",
        envvar="THETATUNE_DATABASE",
        help="The URL of a PostgreSQL database. By default, SQLite is used in the --data folder.",
    ),
]
Tc = Annotated[str | None, typer.Option("--tc", help="A time control in seconds, such as 10+0.1 or 40/60.")]
Nodes = Annotated[int | None, typer.Option("--nodes", help="Search this many nodes for each move.")]
Depth = Annotated[int | None, typer.Option("--depth", help="Search to this depth for each move.")]
BookFile = Annotated[
    Path | None,
    typer.Option("--book", help="An opening book in EPD or PGN, which may be compressed. By default, a built-in one."),
]
Variant = Annotated[
    str, typer.Option("--variant", help="The chess variant as UCI_Variant names it, such as atomic or crazyhouse.")
]
EngineOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="A UCI option for both sides. Can be repeated."),
]
Concurrency = Annotated[
    int | None,
    typer.Option(
        "--concurrency",
        min=1,
        max=100_000,
        help="How many games to play at once. By default, as many as cores and memory allow.",
    ),
]
Sprt = Annotated[
    str | None,
    typer.Option(
        "--sprt", metavar="ELO0,ELO1[,ALPHA,BETA]", help="Stop the match as soon as an SPRT with these bounds decides."
    ),
]
SprtModel = Annotated[
    str, typer.Option("--sprt-model", help="The kind of Elo that the SPRT's bounds are in: normalized or logistic.")
]


def build_model(model: type[Model], /, **fields: Any) -> Model:
    """Build a protocol model from flags. A validation error becomes a message for the user."""
    try:
        return model(**fields)
    except ValidationError as error:
        raise ThetatuneError("\n".join(describe_errors(error.errors()))) from None


def parse_limit(tc: str | None, nodes: int | None, depth: int | None) -> Limit:
    if [tc, nodes, depth].count(None) != 2:
        raise ThetatuneError("Give exactly one limit: --tc 10+0.1, --nodes N or --depth N.")
    return build_model(Limit, tc=tc, nodes=nodes, depth=depth)


def parse_sprt(bounds: str | None, model: str) -> SprtSpec | None:
    if bounds is None:
        return None
    try:
        numbers = [float(part) for part in bounds.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 4):
        raise ThetatuneError(f"--sprt {bounds}: write ELO0,ELO1 such as 0,2, or ELO0,ELO1,ALPHA,BETA.")
    return build_model(SprtSpec, model=model, **dict(zip(("elo0", "elo1", "alpha", "beta"), numbers, strict=False)))


def parse_assignments(flag: str, texts: list[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    found = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ThetatuneError(f"{flag} {text!r}: write it as {form}.")
        found[name.strip()] = value.strip()
    return found


def parse_options(flag: str, texts: list[str] | None) -> dict[str, bool | int | float | str]:
    """Parse UCI options. Numbers and booleans get their own types, since free text needs a volunteer's opt-in."""
    return {name: _parse_value(value) for name, value in parse_assignments(flag, texts).items()}


def _parse_value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            number = kind(text)
        except ValueError:
            continue
        if str(number) == text and abs(number) < 1e15:  # "007" and "1.10" may be names, so they stay text
            return number
    return text
