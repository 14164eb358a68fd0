"""`thetatune demo`: a complete tune that needs no other engine."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from thetatune.protocol.game_settings import EngineSpec
from thetatune_cli import sample_engine
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.launch import LaunchFlags, Seed, Verify
from thetatune_cli.local.local_runs import MachineFlags, New, local_runs
from thetatune_cli.terminal.output import command_line, print_note
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe

# With -P, a folder of the same name in the working directory can't shadow the package.
ENGINE = EngineCommand(Path(sys.executable), ("-P", "-m", sample_engine.__name__))
POOR_WEIGHTS = Path(sample_engine.__file__).with_name("poor_weights.txt")


@with_flag_groups
def command(
    *,
    pairs: Annotated[int, typer.Option("--pairs", min=1, help="How many pairs of games to tune with.")] = 700,
    verify: Verify = 100,
    seed: Seed = None,
    new: New = False,
    machine: MachineFlags,
    as_json: Json = False,
) -> None:
    """Tune the built-in sample engine from poor weights, then verify the gain. It takes a few minutes."""
    flags = LaunchFlags(
        params=POOR_WEIGHTS, pairs=pairs, depth=1, verify=verify, seed=seed, name="Demo: the sample engine"
    )
    launch = flags.launch(EngineSpec(name="sample"), flags.read_parameters().parameters)
    engine = probe(ENGINE)
    print_note("A small chess engine starts with poor weights, and learns better ones from game results alone.")
    with local_runs(machine) as runs:
        run = runs.locks.resume_or_launch(launch, new)
        runs.play(run, engine, command_line(*(word for word in sys.argv[1:] if word != "--new")), as_json)
