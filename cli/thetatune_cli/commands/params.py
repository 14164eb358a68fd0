"""`thetatune params`: check a parameter file, or get one from an engine."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import plain
from thetatune.formats.params import read_params, read_params_file
from thetatune.formats.template import template
from thetatune.parameters import Parameter
from thetatune_cli import game_options, options
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe

app = typer.Typer(no_args_is_help=True, help="Check parameter files, or get one from an engine.")


@app.command()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="In any known form; - is standard input.")],
    as_json: options.Json = False,
) -> None:
    """Show how a parameter file is read, or everything that is wrong with it."""
    read = read_params(sys.stdin.buffer.read(), "standard input") if str(file) == "-" else read_params_file(file)
    for warning in read.warnings:
        print(warning, file=sys.stderr)
    if as_json:
        params = [asdict(parameter) for parameter in read.parameters]
        print(json.dumps({"params": params, "format": read.format, "warnings": read.warnings}))
        return
    print("\n".join(_table(read.parameters)))
    count = len(read.parameters)
    print(f"{count:,} {'parameter' if count == 1 else 'parameters'}, read as {read.format}.", file=sys.stderr)


def _table(parameters: Sequence[Parameter]) -> Iterator[str]:
    rows = [[field.name for field in fields(Parameter)]]
    rows += [[p.name, p.type, *map(plain, (p.start, p.min, p.max, p.c_end, p.r_end))] for p in parameters]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


@app.command("from-engine")
def from_engine(
    engine: Annotated[str, typer.Argument(metavar="PATH", help="A UCI engine, with its arguments if it needs any.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file to write, in place of standard output.")
    ] = None,
    engine_dir: game_options.EngineDir = None,
) -> None:
    """Ask an engine for its options, and write a parameter file that is ready to edit."""
    info = probe(EngineCommand.parse(engine, engine_dir))
    text, count = template(info.name, info.option_lines)
    if output is None:
        print(text, end="")
    else:
        _write_new(output, text)
    if count:
        print(f"{count:,} of {info.name}'s options can be tuned. Keep those that you want.", file=sys.stderr)
    else:
        print(f"{info.name} declares nothing to tune. Build it with its parameters as spin options.", file=sys.stderr)


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ThetatuneError(f"{path} already exists. Remove it, or give another name.") from None
    except OSError as error:
        raise ThetatuneError(f"{path} can't be written: {error.strerror}.") from None
