"""Which server a command talks to, and with what token."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import RunList, RunView
from thetatune_cli.client.http import Client, is_loopback
from thetatune_cli.client.local_server import DEFAULT_PORT, LOOPBACK, local_server
from thetatune_cli.flags.common import Data, engine_flag
from thetatune_cli.project.file import FILE_NAME, ProjectFile, find_project_file
from thetatune_cli.project.trust import require_server, server_permission
from thetatune_cli.terminal.output import command_line, print_note
from thetatune_server.settings import ADMIN_TOKEN_FILE, DATABASE_FILE, admin_token, data_folder
from thetatune_worker.client.connection import server_address

DEFAULT_SERVER = f"http://{LOOPBACK}:{DEFAULT_PORT}"


@dataclass(frozen=True)
class ServerFlags:
    HEADING = "Server"

    server: Annotated[
        str | None,
        typer.Option(
            "--server",
            envvar="THETATUNE_SERVER",
            metavar="URL",
            help=f"The server's address. By default, the one in {FILE_NAME}, or {DEFAULT_SERVER}.",
        ),
    ] = None
    token: Annotated[
        str | None,
        typer.Option(
            "--token",
            envvar="THETATUNE_TOKEN",
            help="Your token. For a server on this machine, the default is its admin token.",
        ),
    ] = None
    data: Data = None

    def client(self) -> closing[Client]:
        """Connect to the server. Without a token, fall back on the admin token, but only for a server on loopback."""
        project = self._project_naming_server()
        address = server_address(self.server or (project and project.server) or DEFAULT_SERVER)
        fallback_token = self._admin_token() if not self.token and is_loopback(address) else None
        if project is None or server_permission(address).is_granted:
            return closing(Client(address, self.token, fallback_token))
        token = self.token.strip() if self.token else fallback_token
        return closing(Client(address, None, token, partial(require_server, project)))

    @contextmanager
    def runs_client(self) -> Iterator[Client]:
        """Like `client`, but start a temporary server if the flags point to a data folder, such as `tune` leaves."""
        if self._uses_data_folder():
            with local_server(data_folder(self.data), port=0) as server:
                yield server.client
        else:
            with self.client() as client:
                yield client

    def print_how_to_play(self, run: RunView) -> None:
        """A data folder has no worker of its own, so a run that has just been given pairs there would only wait."""
        if run.status.playing and run.kind != RunKind.TEST and self._uses_data_folder():
            engine = (engine_flag(run.engine.referee), "COMMAND")
            folder = ("--data", self.data) if self.data else ()
            print_note(f"To play it on this machine: {command_line(run.kind, '--resume', run.id, *engine, *folder)}")

    def _project_naming_server(self) -> ProjectFile | None:
        """The project's file, if it chooses the server. One that names the default server changes nothing."""
        project = None if self.server else find_project_file()
        return project if project and project.server not in (None, DEFAULT_SERVER) else None

    def _admin_token(self) -> str | None:
        folder = data_folder(self.data)
        exists = os.environ.get("THETATUNE_ADMIN_TOKEN", "").strip() or (folder / ADMIN_TOKEN_FILE).exists()
        return admin_token(folder) if exists else None

    def _uses_data_folder(self) -> bool:
        """Whether to open the data folder. --server and --token override --data, which overrides all else."""
        from_environment = (os.environ.get("THETATUNE_SERVER"), os.environ.get("THETATUNE_TOKEN"))
        if any(given and (given not in from_environment or not self.data) for given in (self.server, self.token)):
            return False
        if not self.data and self._project_naming_server():
            return False
        if self.data and not self.data.expanduser().is_dir():
            raise ThetatuneError(f"--data {self.data}: there is no such folder.")
        has_runs = (data_folder(self.data) / DATABASE_FILE).exists()
        # The folder of a server on PostgreSQL holds only its admin token.
        if self.data and not has_runs and not self._admin_token():
            raise ThetatuneError(f"--data {self.data}: it holds no runs. Give the folder that `tune` or `serve` used.")
        return has_runs and (bool(self.data) or not self._server_is_up())

    def _server_is_up(self) -> bool:
        try:
            with self.client() as client:
                client.get(RunList, "runs", kind="all", limit=1)
        except ThetatuneError:
            return False
        return True
