"""Flags that several commands share, and the values that they stand for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.fields import describe_errors
from thetatune.protocol.launch import SprtSpec
from thetatune.protocol.play import Limit
from thetatune.variants import canonical_variant

Model = TypeVar("Model", bound=BaseModel)

# What to write, where pydantic would quote a regular expression. Each key is a part of a field's path.
_PATTERNS_IN_WORDS = {
    "commit": "give the full hash, as `git rev-parse HEAD` prints it, and not a branch or a short one",
    "url": "give an address such as https://HOST/PATH or git@HOST:PATH, or a folder's absolute path",
    "folder": "give a path inside the repository, with / between its folders",
    "variables": "use only letters, digits, spaces and _+=,.- and leave anything else to the Makefile",
    "binaries": "name the platform as `uname -sm` does, in lower case: linux-x86_64, darwin-arm64, windows-x86_64",
}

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
        raise ThetatuneError("\n".join(describe_errors(map(_in_words, error.errors())))) from None


def _in_words(error: Mapping[str, Any]) -> Mapping[str, Any]:
    words = next((_PATTERNS_IN_WORDS[part] for part in error["loc"] if part in _PATTERNS_IN_WORDS), None)
    return {**error, "msg": words} if words and error["type"] == "string_pattern_mismatch" else error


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


def variant_of(flag: str, engine_options: Mapping[str, object]) -> str:
    """Those who come from cutechess or a script may name the variant only as the engine's option."""
    asked = [str(value) for name, value in engine_options.items() if name_key(name) == "uci_variant"]
    variant = canonical_variant(flag)
    return canonical_variant(asked[-1]) if asked and variant == "chess" else variant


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
