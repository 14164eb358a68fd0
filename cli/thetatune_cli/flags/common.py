"""Flags that several commands share, and the values that they stand for."""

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
Data = Annotated[Path | None, typer.Option("--data", help="Where runs are kept. By default, the user's data folder.")]
DatabaseUrl = Annotated[
    str | None,
    typer.Option("--database", envvar="THETATUNE_DATABASE", help="A PostgreSQL URL. By default, SQLite in --data."),
]
Tc = Annotated[str | None, typer.Option("--tc", help="A time control: 10+0.1 or 40/60.")]
Nodes = Annotated[int | None, typer.Option("--nodes", help="Nodes for each move.")]
Depth = Annotated[int | None, typer.Option("--depth", help="Depth for each move.")]
BookFile = Annotated[Path | None, typer.Option("--book", help="Openings: EPD or PGN, plain or packed.")]
Variant = Annotated[str, typer.Option("--variant", help="A UCI_Variant, such as atomic or crazyhouse.")]
EngineOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="A UCI option for both sides. Repeats.")
]
Concurrency = Annotated[
    int | None,
    typer.Option("--concurrency", min=1, max=100_000, help="Games at once. By default, what the machine can use."),
]
Sprt = Annotated[
    str | None, typer.Option("--sprt", metavar="ELO0,ELO1[,ALPHA,BETA]", help="Stop as soon as an SPRT decides.")
]
SprtModel = Annotated[str, typer.Option("--sprt-model", help="The Elo of the SPRT's bounds: normalized or logistic.")]


def checked(model: type[Model], /, **fields: Any) -> Model:
    """Build a protocol model from flags, with a plain error."""
    try:
        return model(**fields)
    except ValidationError as error:
        raise ThetatuneError("\n".join(describe_errors(error.errors()))) from None


def limit_of(tc: str | None, nodes: int | None, depth: int | None) -> Limit:
    if [tc, nodes, depth].count(None) != 2:
        raise ThetatuneError("Give exactly one limit: --tc 10+0.1, --nodes N or --depth N.")
    return checked(Limit, tc=tc, nodes=nodes, depth=depth)


def sprt_of(bounds: str | None, model: str) -> SprtSpec | None:
    if bounds is None:
        return None
    try:
        numbers = [float(part) for part in bounds.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 4):
        raise ThetatuneError(f"--sprt {bounds}: write ELO0,ELO1 such as 0,2, or ELO0,ELO1,ALPHA,BETA.")
    return checked(SprtSpec, model=model, **dict(zip(("elo0", "elo1", "alpha", "beta"), numbers, strict=False)))


def assignments(flag: str, texts: list[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    found = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ThetatuneError(f"{flag} {text!r}: write it as {form}.")
        found[name.strip()] = value.strip()
    return found


def option_values(flag: str, texts: list[str] | None) -> dict[str, bool | int | float | str]:
    """UCI options, with numbers and booleans told from free text, which volunteers must opt in to."""
    return {name: _typed(value) for name, value in assignments(flag, texts).items()}


def _typed(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            number = kind(text)
        except ValueError:
            continue
        if str(number) == text and abs(number) < 1e15:  # "007" and "1.10" may be names, and stay as typed
            return number
    return text
