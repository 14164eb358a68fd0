"""`thetatune run games`: the games that a run has kept, as one file."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, BinaryIO

import httpx
import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import file_size
from thetatune.protocol.views import RunView
from thetatune_cli.client.downloads import saved
from thetatune_cli.client.http import Unreachable
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_worker.client.network import failure_reason


def games(
    run: RunId,
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this file instead of standard output.")
    ] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Download the games that count, of a run that was launched with --keep-games: PGN, or for shogi CSA."""
    output = None if output == Path("-") else output
    if as_json and output is None:
        raise ThetatuneError("--json takes standard output, so give the games a file with -o FILE.")
    with server.runs_client() as client:
        kept = client.get(RunView, f"runs/{run}").kept_games
        with closing(client.stream(f"runs/{run}/games")) as response:
            size = _save(response, output) if output else _copy(response, sys.stdout.buffer)
    if missing := kept and kept.missing:
        print_note(f"Warning: not all of the games were kept. {missing}")
    if output:
        text = f"Saved the games of run {run} as {output} ({file_size(size)})."
        print_result(as_json, {"run": run, "path": output, "size": size, "missing": missing}, text)


def _save(response: httpx.Response, path: Path) -> int:
    """A file is replaced only once the download is whole."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            with path.open("wb") as file:
                return _copy(response, file)
        with saved(response, (target := path.resolve()).parent, sys.maxsize) as (draft, _):
            return draft.replace(target).stat().st_size
    except OSError as error:
        raise ThetatuneError(f"Can't write {path}: {error.strerror}.") from None


def _copy(response: httpx.Response, file: BinaryIO) -> int:
    try:
        return sum(map(file.write, response.iter_bytes()))
    except httpx.RequestError as error:
        raise Unreachable(f"The download broke off: {failure_reason(error)}.") from None
    finally:
        file.flush()
