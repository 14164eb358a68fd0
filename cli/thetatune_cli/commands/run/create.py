"""`thetatune run create` and `run test`: launch a tune or a test on a server."""

from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import Launch, Stage, TestLaunch
from thetatune.protocol.library import sides_differ
from thetatune_cli.client.http import Client
from thetatune_cli.client.uploads import with_book
from thetatune_cli.commands.run.follow import FollowFlags
from thetatune_cli.commands.run.launching import ShareFlags, post_launch, report_launch
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.engine import BaseFlags, EngineFlags
from thetatune_cli.flags.games import BaseTc, read_base_tc
from thetatune_cli.flags.groups import grouped
from thetatune_cli.flags.launch import (
    CommonFlags,
    LaunchFlags,
    MatchPairs,
)
from thetatune_cli.flags.presets import NO_STAGES, Presets, Values
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.commits import warn_of_stale_base
from thetatune_cli.terminal.output import print_note


def create(
    *,
    engine: EngineFlags,
    flags: LaunchFlags,
    share: ShareFlags,
    following: FollowFlags,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Launch a tune for a server's workers to play. It is verified only if you give --verify or --sprt."""
    parameters = flags.read_parameters().parameters
    launch = flags.launch(engine.spec(flags.option), parameters)
    launch = build_model(Launch, **dict(launch) | vars(share))
    with server.client() as client:
        launch = with_book(client, launch, flags.book, flags.plies)
        report_launch(
            client, post_launch(client, launch.ROUTE, launch, engine.files(), flags.name is None), following, as_json
        )


def test(
    *,
    engine: EngineFlags,
    base: BaseFlags,
    pairs: MatchPairs = None,
    base_tc: BaseTc = None,
    then: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PRESET",
            help=f"If it passes, the server tests the same two engines with this preset. Can be repeated. "
            f"`{NO_STAGES}` leaves out the stages that the file gives.",
        ),
    ] = None,
    flags: CommonFlags,
    share: ShareFlags,
    following: FollowFlags,
    server: ServerFlags,
    presets: Presets,
    as_json: Json = False,
) -> None:
    """Launch a match of an engine against a base, to an SPRT's decision or for a number of pairs.

    The base is another commit (--base), a name that workers know (--base-engine), or a binary (--base-binary). With a
    thetatune.toml, `run test --preset stc` plays the present branch against the main one.
    """
    if pairs is None and flags.sprt is None:
        raise ThetatuneError("Give --sprt ELO0,ELO1, --pairs N, or both.")
    if engine.referee is not None:
        raise ThetatuneError("A test plays two engines. A referee plays only tunes and their verifications.")
    flags.limit().stated_odds(read_base_tc(base_tc))  # refuse a mistake before any commit is looked up
    stages = presets.later_stages(then or [], can_pass=flags.sprt is not None)
    base_flags, options = base.over(engine), base.options(flags.option)
    spec, base_spec = engine.spec(options[0]), base_flags.spec(options[1])
    launch = _test_launch(spec, base_spec, pairs=pairs, base_tc=base_tc, flags=flags, share=share)
    warn_of_stale_base(spec.git, base_spec.git)
    with server.client() as client:
        launch = with_book(client, launch, flags.book, flags.plies)
        launch = _with_stages(client, launch, stages, presets)
        run = post_launch(client, launch.ROUTE, launch, [*engine.files(), *base_flags.files()], flags.name is None)
        if run.engine == run.base and not run.base_tc and not sides_differ(run.networks):
            print_note(
                "Warning: both sides are the same engine with the same options, so they can differ only by chance."
            )
        report_launch(client, run, following, as_json)


def _test_launch(
    spec: EngineSpec,
    base_spec: EngineSpec,
    *,
    pairs: int | None,
    base_tc: str | None,
    flags: CommonFlags,
    share: ShareFlags,
) -> TestLaunch:
    """Every stage is described here, so a later one has whatever setting the first can have."""
    settings = flags.settings(spec, _test_name(spec, base_spec))
    return build_model(
        TestLaunch, **settings, **vars(share), base=base_spec, pairs=pairs, base_tc=read_base_tc(base_tc)
    )


def _with_stages(client: Client, first: TestLaunch, stages: list[tuple[str, Values]], presets: Presets) -> TestLaunch:
    before, then = first, []
    for preset, values in stages:
        with common.naming(f"--then {preset}"):
            flags = grouped(_test_launch, values)
            launch = _test_launch(*_same_engines(first, **grouped(_same_engines, values)), **flags)
            if launch.variant != first.variant:
                raise ThetatuneError(f"it plays {launch.variant}, but the first stage plays {first.variant}.")
            launch = with_book(client, launch, flags["flags"].book, flags["flags"].plies)
        if before.base_tc and launch.base_tc and before.limit and launch.limit and not presets.gives(preset, "base-tc"):
            launch = launch.model_copy(update={"base_tc": launch.limit.same_odds(before.base_tc, before.limit)})
        then.append(Stage.between(before, launch, preset))
        before = launch
    return build_model(TestLaunch, **dict(first) | {"then": then})


def _same_engines(first: TestLaunch, *, engine: EngineFlags, base: BaseFlags, flags: CommonFlags) -> list[EngineSpec]:
    """The first stage's, with the options and the reference speeds that these flags give."""
    speeds = engine.reference_nps, base.base_reference_nps or engine.reference_nps
    return [
        side.model_copy(update={"options": common.parse_options("--option", options), "reference_nps": speed})
        for side, options, speed in zip((first.engine, first.base), base.options(flags.option), speeds, strict=True)
    ]


def _test_name(*sides: EngineSpec) -> str:
    same_name = sides[0].name == sides[1].name
    titles = (side.git.ref or side.git.commit[:8] if side.git and same_name else side.name for side in sides)
    return " vs ".join(titles)
