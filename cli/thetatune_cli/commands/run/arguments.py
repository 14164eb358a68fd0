"""The argument that the subcommands of `run` share."""

from typing import Annotated

import typer

RunId = Annotated[int, typer.Argument(metavar="RUN", min=0, help="The run's id.")]

PRIORITY_HELP = "Runs of a higher priority get the workers first."
WEIGHT_HELP = "The run's share of the workers, among runs of the same priority."
