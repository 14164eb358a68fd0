"""`thetatune tune`: tune an engine on this machine."""

from functools import partial
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFile
from thetatune.formats.quoting import list_names
from thetatune.parameters import Parameter
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import CommonSettings, Launch
from thetatune.protocol.run_state import RunKind
from thetatune_cli.client.uploads import with_book
from thetatune_cli.flags import games
from thetatune_cli.flags.common import Json, build_model, parse_options
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.launch import LaunchFlags
from thetatune_cli.flags.project_defaults import with_project_defaults
from thetatune_cli.local.local_runs import MachineFlags, ResumeFlags, engine_name, local_runs, require_fit
from thetatune_cli.local.resume import engine_to_resume
from thetatune_cli.project.keys import Command
from thetatune_cli.terminal.output import print_note
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, identify_referee, probe
from thetatune_worker.engine.validation import floats_for_whole_options, parameter_problems

_VERIFY_AT_LEAST = 200  # pairs; fewer can't show even a gain of 30 Elo


@with_project_defaults(Command.TUNE, one_of=("engine", "referee"))
@with_flag_groups
def command(
    *,
    engine: Annotated[
        str | None, typer.Option("--engine", metavar="PATH", help="The engine, with any arguments.")
    ] = None,
    referee: Annotated[
        str | None,
        typer.Option(
            "--referee", metavar="COMMAND", help="In place of an engine: a program that plays pairs of any game."
        ),
    ] = None,
    engine_dir: games.EngineDir = None,
    flags: LaunchFlags,
    resuming: ResumeFlags,
    machine: MachineFlags,
    as_json: Json = False,
) -> None:
    """Tune an engine on this machine, then verify the tuned values against the start values.

    It needs --engine, --params, --pairs and a limit such as --tc, as flags or from thetatune.toml. If it is
    interrupted, run the same command again to resume it. With --referee, it needs no engine and no limit.

    By default the verification plays a tenth as many pairs as the tune, but at least 200. A tune of fewer than 200
    pairs is verified with as many as it played.
    """
    needs_launch = resuming.needs_launch(flags, flags.params)
    if engine is not None and referee is not None:
        raise ThetatuneError("--referee takes the place of --engine. Give one or the other.")
    if referee is not None and machine.pgn:
        raise ThetatuneError("--pgn saves engines' games, but a referee reports only scores. Leave it out.")
    if is_referee := referee is not None:
        info = identify_referee(EngineCommand.parse(referee or "", engine_dir, "referee"))
    else:
        protocol = None  # a run that is resumed has its own
        if needs_launch:
            protocol = flags.game(parse_options("--option", flags.option)).protocol(flags.protocol)
        info = probe(EngineCommand.parse(engine or "", engine_dir), machine.start_seconds, print_note, protocol)
    file = flags.read_parameters() if needs_launch else None
    launch = _build_launch(flags, file, info, is_referee) if file else None
    earlier = file.earlier_readings if file else []
    with local_runs(machine) as runs:
        if launch:
            launch = with_book(runs.server.client, launch, flags.book, flags.plies)
        if resuming.resume is not None:
            run = runs.locks.lock(resuming.resume)
            info = engine_to_resume(run, RunKind.TUNE, launch, info, is_referee, earlier)
            _validate_engine(info, run.settings, [view.parameter for view in run.params], f"Run {run.id}")
        elif launch and file:
            check = partial(_check_new_run, launch, file.parameters, flags.params, info)
            run = runs.locks.resume_or_launch(launch, resuming.new, earlier, check)
        runs.play(run, info, runs.resume_command(run, info, resuming.allow_new_binary), as_json)


def _build_launch(flags: LaunchFlags, file: ParamFile, engine: EngineInfo, is_referee: bool) -> Launch:
    spec = build_model(
        EngineSpec, name=engine_name(engine), referee=is_referee, options=parse_options("--option", flags.option)
    )
    pairs = flags.pairs or 0
    launch = flags.launch(spec, file.parameters, default_verify=max(pairs // 10, min(pairs, _VERIFY_AT_LEAST)))
    # Report mistakes before a book is loaded, unless a run may be resumed with another reading of the file.
    _validate_engine(engine, launch, [] if file.earlier_readings else file.parameters, flags.params)
    return launch


def _check_new_run(launch: Launch, parameters: list[Parameter], source: object, engine: EngineInfo) -> None:
    _validate_engine(engine, launch, parameters, source)  # the book may have turned Chess960 on
    if floats := floats_for_whole_options(engine, parameters):
        print_note(
            f"{source}: {engine.name} declares whole numbers for {list_names(floats)}, but will be sent fractions. "
            "Unless it reads them, change float to int."
        )


def _validate_engine(engine: EngineInfo, settings: CommonSettings, parameters: list[Parameter], source: object) -> None:
    if not settings.engine.referee:  # a referee declares no options to check against
        require_fit(engine, settings, source, parameter_problems(engine, parameters))
