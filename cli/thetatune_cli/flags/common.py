"""General flags, and parsers for limits, SPRT bounds and NAME=VALUE lists."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from thetatune import spellings
from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import Limit, OptionValue
from thetatune.protocol.launch import SprtSpec
from thetatune.protocol.validation_errors import describe_errors

Model = TypeVar("Model", bound=BaseModel)


def count_option(flag: str, text: str, least: int = 0, metavar: str = "COUNT") -> Any:
    """A flag for a whole number, which may be written as 25000, 25,000 or 25k."""

    def read(given: str) -> int:
        if (count := spellings.parse_count(str(given))) < least:
            raise ThetatuneError(f"give at least {least}.")
        return count

    return typer.Option(flag, help=text, metavar=metavar, parser=flag_parser(read))


def flag_parser(read: Callable[[str], object]) -> Callable[[str], object]:
    """Make what `read` refuses a malformed flag, which exits with 2."""

    def parse(given: str) -> object:
        try:
            return read(given)
        except ThetatuneError as error:
            raise typer.BadParameter(str(error)) from None

    return parse


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Data = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="The folder that holds the runs. By default, the user's data folder."),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database",
        metavar="URL",
        envvar="THETATUNE_DATABASE",
        help="The URL of a PostgreSQL database. By default, SQLite is used in the --data folder.",
    ),
]
Tc = Annotated[
    str | None,
    typer.Option("--tc", help="A time control in seconds, such as 10+0.1 or 40/60. N=25000, D=8 and MT=100 work too."),
]
Nodes = Annotated[int | None, count_option("--nodes", "Search this many nodes for each move.")]
Movetime = Annotated[
    int | None,
    typer.Option(
        "--movetime",
        metavar="MS",
        parser=flag_parser(lambda text: spellings.parse_limit(f"MT={text}").movetime),
        help="Search this many milliseconds for each move.",
    ),
]
Plies = Annotated[
    int | None, typer.Option("--plies", min=1, metavar="N", help="Cut the games of a PGN book after N plies.")
]
Depth = Annotated[int | None, typer.Option("--depth", help="Search to this depth for each move.")]
BookFile = Annotated[
    str | None,
    typer.Option(
        "--book",
        metavar="FILE",
        help="An opening book in EPD or PGN, which may be compressed: a file, a URL, or a name from `book list`."
        " By default, a built-in one.",
    ),
]
Variant = Annotated[
    str,
    typer.Option(
        "--variant", metavar="GAME", help="The game, as UCI_Variant names it: shogi, xiangqi, makruk, atomic and more."
    ),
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


def engine_flag(is_referee: bool) -> str:
    return "--referee" if is_referee else "--engine"


def build_model(model: type[Model], /, **fields: Any) -> Model:
    """Build a protocol model from flags. A validation error becomes a message for the user."""
    try:
        return model(**fields)
    except ValidationError as error:
        raise ThetatuneError("\n".join(describe_errors(error.errors()))) from None


@contextmanager
def naming(flag: str) -> Iterator[None]:
    """Put the flag's name before an error in its value."""
    try:
        yield
    except ThetatuneError as error:
        raise ThetatuneError(f"{flag}: {error}") from None


def parse_limit(tc: str | None, nodes: int | None, depth: int | None, movetime: int | None = None) -> Limit:
    if sum(value is not None for value in (tc, nodes, depth, movetime)) != 1:
        raise ThetatuneError("Give exactly one limit: --tc 10+0.1, --nodes N, --depth N or --movetime MS.")
    if tc is None:
        return build_model(Limit, nodes=nodes, depth=depth, movetime=movetime)
    with naming("--tc"):
        return spellings.parse_limit(tc)


def parse_sprt(bounds: str | None, model: str) -> SprtSpec | None:
    with naming("--sprt"):
        return None if bounds is None else spellings.parse_sprt(bounds, model)


def parse_assignments(flag: str, texts: list[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    found = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ThetatuneError(f"{flag} {text!r}: write it as {form}.")
        found[name.strip()] = value.strip()
    return found


def parse_options(flag: str, texts: list[str] | None) -> dict[str, OptionValue]:
    with naming(flag):
        return spellings.parse_options(texts or [])
