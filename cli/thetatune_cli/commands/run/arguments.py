"""The argument that the subcommands of `run` share."""

from typing import Annotated

import typer

RunId = Annotated[int, typer.Argument(metavar="RUN", min=0, help="The run's id.")]
