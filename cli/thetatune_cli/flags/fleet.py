"""Flags that only a launch on a server has: which workers may play the run, and whether its games are kept."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

KEEP_GAMES = typer.Option(
    "--keep-games/--no-keep-games", show_default=False, help="Keep the games on the server, for `run games`."
)


def _requirement(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} `none` lifts the requirement.")


@dataclass(frozen=True, kw_only=True)
class RequirementFlags:
    """None means that the flag wasn't given, so that a new run requires nothing and a fork inherits."""

    HEADING = "Workers"

    require_cpu: Annotated[
        list[str] | None,
        _requirement("--require-cpu", "FLAG,FLAG", "Play only on processors with all these flags, such as avx2,bmi2."),
    ] = None
    require_compiler: Annotated[
        list[str] | None,
        _requirement("--require-compiler", "NAME>=VERSION", "Build with one of these, such as 'g++>=13,clang++>=16'."),
    ] = None
    require_system: Annotated[
        list[str] | None,
        _requirement("--require-system", "SYSTEM", "Play only on one of these systems, such as linux,windows,macos."),
    ] = None
