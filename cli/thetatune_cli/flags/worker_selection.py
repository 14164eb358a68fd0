"""The flags that select one worker, or all the workers of an account."""

from dataclasses import dataclass
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.launch import WorkerSelection
from thetatune_cli.flags.common import build_model


@dataclass(frozen=True)
class WorkerSelectionFlags:
    worker: Annotated[
        str | None, typer.Option("--worker", metavar="NAME", help="Select the worker with this name.")
    ] = None
    account: Annotated[
        str | None,
        typer.Option(
            "--account", metavar="NAME", help="The account of --worker. Without --worker, select all its workers."
        ),
    ] = None
    worker_id: Annotated[
        int | None, typer.Option("--worker-id", metavar="ID", help="Select the worker with this id.")
    ] = None

    def selection(self) -> WorkerSelection:
        if self == WorkerSelectionFlags():
            raise ThetatuneError("Say who: give --worker NAME, --account NAME or --worker-id ID.")
        return build_model(WorkerSelection, worker=self.worker, account=self.account, worker_id=self.worker_id)

    def __str__(self) -> str:
        if self.worker_id is not None:
            return f"worker {self.worker_id}"
        return f"worker {self.worker}" if self.worker else f"the workers of {self.account}"
