"""`thetatune run export`: a run's values, in another tool's format."""

import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.exports import EXPORT_FORMATS
from thetatune.protocol.views import RunView
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.kinds.tune import lean_values
from thetatune_cli.terminal.output import print_note

_FORMATS = "; ".join(f"{name}: {description.rstrip('.')}" for name, description in EXPORT_FORMATS.items())
_HISTORY = "csv: the history of the values."

Lean = Annotated[bool, typer.Option("--lean", help="Leave at its start every value whose change isn't worth keeping.")]


def export(
    run: RunId,
    *,
    format: Annotated[
        str | None,
        typer.Option(
            "--format", "-f", help=f"A tune's formats are these, by default the first. {_FORMATS}; {_HISTORY}"
        ),
    ] = None,
    lean: Lean = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this file instead of standard output.")
    ] = None,
    server: ServerFlags,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
) -> None:
    """Print a run's current values, for an engine's source or another tool.

    For a screen, print its winners: as a file of changes, or in the format values, setoption, fastchess or json.
    """
    with server.runs_client() as client:
        response = client.request("GET", f"runs/{run}/export", format="json" if as_json else format, lean=lean or None)
        if lean:  # an older server ignores `lean`, and sends the full values
            lean_values(client.get(RunView, f"runs/{run}"))
    for warning in response.headers.get_list("Thetatune-Warning"):
        print_note(f"Warning: {unquote(warning)}")
    if output is None:
        # OpenBench refuses a last newline, so only a terminal gets one.
        sys.stdout.buffer.write(response.content.rstrip(b"\n") + b"\n" if sys.stdout.isatty() else response.content)
        sys.stdout.flush()
        return
    try:
        output.write_bytes(response.content)
    except OSError as error:
        raise ThetatuneError(f"Can't write {output}: {error.strerror}.") from None
