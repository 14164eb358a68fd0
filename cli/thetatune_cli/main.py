"""The `thetatune` command. It imports only the module of the command that is run, so that it starts quickly."""

import errno
import importlib
import io
import os
import sys
from contextlib import suppress
from copy import copy
from importlib.metadata import version
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.parameters import UNPRINTABLE
from thetatune_cli.flags.groups import GroupedHelpCommand
from thetatune_cli.loading import without_garbage_collection

# Each command's module under `commands`. A module has a function `command`, or a group of subcommands `app`.
COMMANDS: dict[str, str] = {
    "demo": "demo",
    "init": "init",
    "trust": "trust",
    "tune": "tune",
    "screen": "screen",
    "serve": "admin.serve",
    "worker": "worker",
    "match": "match",
    "run": "run",
    "params": "params",
    "book": "book",
    "network": "network",
    "simulate": "simulate",
    "plan": "plan",
    "account": "admin.account",
    "token": "admin.token",
    "fleet": "admin.fleet",
    "db": "admin.db",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"thetatune {version('thetatune')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Tune a game engine's parameters from game results, on one machine or on a fleet."""


def build_app(first_argument: str | None = None, second_argument: str | None = None) -> typer.Typer:
    """Build the app with the one command and subcommand that the arguments name, or with all if they name none."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        module = importlib.import_module(f"thetatune_cli.commands.{COMMANDS[name]}")
        if hasattr(module, "app"):
            group = copy(module.app)
            for subcommand in group.registered_commands:
                subcommand.cls = GroupedHelpCommand
            if named := [each for each in group.registered_commands if each.name and each.name == second_argument]:
                group.registered_commands = named
            app.add_typer(group, name=name)
        else:
            app.command(name, cls=GroupedHelpCommand)(module.command)
    return app


def main() -> None:
    _prepare_streams()
    try:
        try:
            _load_app()(prog_name="thetatune")
        except ThetatuneError as error:
            sys.stdout.flush()
            print(*(UNPRINTABLE.sub(" ", line) for line in str(error).split("\n")), sep="\n", file=sys.stderr)
            sys.exit(1)
        finally:
            sys.stdout.flush()
    except OSError as error:
        # Windows reports a pipe that has closed, as after `| head`, as an invalid argument.
        closed = isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)
        if error.filename or not (closed or error.errno == errno.ENOSPC):
            raise
        with suppress(OSError):
            if not closed:
                print(f"Can't write: {error.strerror}.", file=sys.stderr, flush=True)
        for stream in (1, 2):  # or the flush at exit would fail too
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sys.exit(1)


def _load_app() -> typer.Typer:
    with without_garbage_collection():
        return build_app(*sys.argv[1:3])


def _prepare_streams() -> None:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # there is no console, as under pythonw or a service
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: PTH123, SIM115  (open until the exit)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe in a legacy code page can't encode θ or some names
        sys.stdout.reconfigure(errors="backslashreplace")
