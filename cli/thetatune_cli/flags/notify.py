"""The flag of `serve` and `tune` that names whom to tell when a run ends."""

from typing import Annotated

import typer

Notify = Annotated[
    list[str] | None,
    typer.Option(
        "--notify",
        envvar="THETATUNE_NOTIFY",
        metavar="APPRISE_URL",
        help="Send a message there when a run finishes, fails or has nobody to play it. Repeats.",
    ),
]
