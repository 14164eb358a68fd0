"""`thetatune params`: check a parameter file, or generate one from an engine."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from thetatune.engine_protocols import PROTOCOLS
from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import format_number
from thetatune.formats.params import read_params, read_params_file
from thetatune.formats.quoting import list_problems
from thetatune.formats.template import template
from thetatune.formatting import counted
from thetatune_cli.flags import common, games
from thetatune_cli.terminal.output import print_data, print_json, print_note, table, write_new_file
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.engine.process import DEFAULT_START_SECONDS

app = typer.Typer(no_args_is_help=True, help="Check parameter files, or generate one from an engine.")


@app.command()
def check(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A parameter file in any supported format, or - for standard input.")
    ],
    as_json: common.Json = False,
) -> None:
    """Show the parameters in a file, or list all its errors."""
    read = read_params(sys.stdin.buffer.read(), "standard input") if str(file) == "-" else read_params_file(file)
    for warning in read.warnings:
        print_note(warning)
    if as_json:
        print_json({"params": read.parameters, "format": read.format, "warnings": read.warnings})
        return
    rows = ([p.name, p.type, *map(format_number, (p.start, p.min, p.max, p.c_end, p.r_end))] for p in read.parameters)
    print_data(table(["name", ">type", ">start", ">min", ">max", ">c_end", ">r_end"], rows))
    print_note(f"{counted(len(read.parameters), 'parameter')}, read as {read.format}.")


@app.command("from-engine")
def from_engine(
    engine: Annotated[str, typer.Argument(metavar="PATH", help="The engine, with its arguments if it needs any.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this new file instead of standard output.")
    ] = None,
    engine_dir: games.EngineDir = None,
    protocol: Annotated[
        str | None,
        typer.Option("--protocol", metavar="|".join(PROTOCOLS), help="By default, the first that the engine answers."),
    ] = None,
    start_seconds: games.StartSeconds = DEFAULT_START_SECONDS,
) -> None:
    """Ask an engine for its options, and write a parameter file that is ready to edit."""
    if protocol is not None and (protocol := protocol.lower()) not in PROTOCOLS:
        raise ThetatuneError(f"--protocol {protocol!r} is unknown. Choose one of {', '.join(PROTOCOLS)}.")
    info = probe(EngineCommand.parse(engine, engine_dir), start_seconds, print_note, protocol)
    text, count, warnings = template(info.name, info.option_lines, info.other_lines)
    if output is None:
        print(text, end="")
    else:
        write_new_file(output, text, "Remove it, or give another name.")
    if warnings:
        print_note(list_problems(warnings))
    if count:
        print_note(f"{count:,} of {info.name}'s options can be tuned. Keep those that you want.")
    else:
        print_note(f"{info.name} declares nothing to tune. Build it with its parameters as spin options.")
