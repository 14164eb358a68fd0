"""What the commands that launch a run on a server share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import AnyLaunch, Fork
from thetatune.protocol.views import FileView, RunView
from thetatune_cli.client.http import Client, ServerTooOld
from thetatune_cli.client.networks import with_networks
from thetatune_cli.commands.run.arguments import PRIORITY_HELP, WEIGHT_HELP
from thetatune_cli.commands.run.follow import FollowFlags, follow_to_end
from thetatune_cli.flags.fleet import KEEP_GAMES, RequirementFlags
from thetatune_cli.project.evalfile import ignores_evalfile
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_cli.terminal.run_report import print_launch_warnings, status_line


@dataclass(frozen=True)
class ShareFlags(RequirementFlags):
    HEADING = "Run"

    priority: Annotated[int, typer.Option(help=PRIORITY_HELP)] = 0
    weight: Annotated[float, typer.Option(help=WEIGHT_HELP)] = 1.0
    keep_games: Annotated[bool, KEEP_GAMES] = False


def post_launch(
    client: Client,
    path: str,
    request: AnyLaunch | Fork,
    files: Iterable[Path],
    has_default_name: bool = False,
) -> RunView:
    request = with_networks(client, request, ignores_evalfile, has_default_name)
    for file in dict.fromkeys(files):
        print_note(f"Uploading {file}.")
        client.upload(FileView, "files", file)
    try:
        return client.post(RunView, path, request)
    except ServerTooOld:  # release 0.1.0 keeps no name or subject for a commit, but can play it
        if request.engine is None or (plain := _without_labels(request.engine)) == request.engine:
            raise
        return client.post(RunView, path, request.model_copy(update={"engine": plain}))


def _without_labels(engine: EngineSpec) -> EngineSpec:
    git = engine.git and engine.git.model_copy(update={"ref": None, "subject": None})
    return engine.model_copy(update={"git": git})


def report_launch(client: Client, run: RunView, following: FollowFlags, as_json: bool, link: bool = True) -> None:
    print_launch_warnings(run)
    for stage in run.then:
        print_note(f"Then {stage}.")
    if following.follow:
        print_note(status_line(run))
        follow_to_end(client, run.id, following.patience, as_json)
        return
    print_result(as_json, run, status_line(run))
    if link:
        print_note(f"Dashboard: {client.page(run.id)}")
