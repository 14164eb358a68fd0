"""`thetatune screen`: test many changes to an engine on this machine."""

from typing import Annotated

import typer

from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.screens import Change
from thetatune.screens.changes import ChangeSet
from thetatune_cli.client.uploads import with_book
from thetatune_cli.flags import games
from thetatune_cli.flags.common import Json, build_model, parse_options
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.project_defaults import with_project_defaults
from thetatune_cli.flags.screen import ScreenFlags
from thetatune_cli.local.local_runs import MachineFlags, ResumeFlags, engine_name, local_runs, require_fit
from thetatune_cli.local.resume import engine_to_resume
from thetatune_cli.project.keys import Command
from thetatune_cli.terminal.output import print_note
from thetatune_worker.engine.choices import choice_problems
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, probe


@with_project_defaults(Command.SCREEN)
@with_flag_groups
def command(
    *,
    engine: Annotated[str, typer.Option("--engine", metavar="PATH", help="The engine, with any arguments.")],
    engine_dir: games.EngineDir = None,
    flags: ScreenFlags,
    resuming: ResumeFlags,
    machine: MachineFlags,
    as_json: Json = False,
) -> None:
    """Test many changes to an engine's options in the same games, on this machine.

    It needs --engine, --changes, a limit such as --tc, and --sprt or --pairs, as flags or from thetatune.toml. If it is
    interrupted, run the same command again to resume it.
    """
    changes = flags.read_changes() if resuming.needs_launch(flags, flags.changes_file) else None
    options, launch = parse_options("--option", flags.option), None
    protocol = flags.game(options).protocol(flags.protocol) if changes else None
    info = probe(EngineCommand.parse(engine, engine_dir), machine.start_seconds, print_note, protocol)
    if changes:
        launch = flags.launch(build_model(EngineSpec, name=engine_name(info), options=options), changes)
        _validate_engine(info, launch, changes, flags.changes_file)  # before a book is loaded
    with local_runs(machine) as runs:
        if launch and changes:
            launch = with_book(runs.server.client, launch, flags.book, flags.plies)
            _validate_engine(info, launch, changes, flags.changes_file)  # the book may have turned Chess960 on
        if resuming.resume is not None:
            run = runs.locks.lock(resuming.resume)
            info = engine_to_resume(run, RunKind.SCREEN, launch, info)
            _validate_engine(info, run.settings, run.settings.changes or [], f"Run {run.id}")
        elif launch:
            run = runs.locks.resume_or_launch(launch, resuming.new)
        runs.play(run, info, runs.resume_command(run, info, resuming.allow_new_binary), as_json)


def _validate_engine(engine: EngineInfo, settings: CommonSettings, changes: list[Change], source: object) -> None:
    require_fit(engine, settings, source, choice_problems(engine, ChangeSet(changes).values))
