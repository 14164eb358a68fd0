"""Subcommands that start a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import AnyLaunch, Fork, Launch, Stage, TestLaunch
from thetatune.protocol.library import sides_differ
from thetatune.protocol.views import FileView, RunView
from thetatune_cli.client.http import Client, ServerTooOld
from thetatune_cli.client.networks import with_networks
from thetatune_cli.client.uploads import with_book
from thetatune_cli.commands.run.arguments import PRIORITY_HELP, WEIGHT_HELP, RunId
from thetatune_cli.commands.run.follow import FollowFlags, follow_to_end
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model, parse_assignments
from thetatune_cli.flags.engine import BaseFlags, EngineFlags
from thetatune_cli.flags.fleet import KEEP_GAMES, RequirementFlags
from thetatune_cli.flags.games import BaseTc, ForkableGameFlags, checked_game, read_base_tc
from thetatune_cli.flags.groups import grouped
from thetatune_cli.flags.launch import (
    CommonFlags,
    LaunchFlags,
    Longer,
    MatchPairs,
    RunName,
    Seed,
    Verify,
    longer_limit,
    parameter_specs,
    read_parameters,
)
from thetatune_cli.flags.presets import NO_STAGES, Presets, Values
from thetatune_cli.flags.project_defaults import Preset
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.commits import warn_of_stale_base
from thetatune_cli.project.evalfile import ignores_evalfile
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_cli.terminal.run_report import print_launch_warnings, status_line


@dataclass(frozen=True)
class ShareFlags(RequirementFlags):
    HEADING = "Run"

    priority: Annotated[int, typer.Option(help=PRIORITY_HELP)] = 0
    weight: Annotated[float, typer.Option(help=WEIGHT_HELP)] = 1.0
    keep_games: Annotated[bool, KEEP_GAMES] = False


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


@dataclass(frozen=True)
class ForkFlags(RequirementFlags):
    HEADING = "Fork"

    add: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of further parameters to tune.")] = None
    drop: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave this parameter out. Can be repeated.")
    ] = None
    bounds: Annotated[
        list[str] | None, typer.Option(metavar="NAME=MIN,MAX", help="New bounds for a parameter. Can be repeated.")
    ] = None
    lean: Annotated[
        bool, typer.Option("--lean", help="Put back at its start every value whose change isn't worth keeping.")
    ] = False
    name: RunName = None
    pairs: Annotated[int | None, common.count_option("--pairs", "How many pairs of games to play.")] = None
    longer: Longer = False
    algorithm: Annotated[str | None, typer.Option(help="The optimiser for the new run.")] = None
    verify: Verify = None
    sprt: common.Sprt = None
    sprt_model: common.SprtModel = "normalized"
    seed: Seed = None
    option: common.EngineOptions = None
    book: common.BookFile = None
    plies: common.Plies = None
    priority: Annotated[int | None, typer.Option(help=PRIORITY_HELP)] = None
    weight: Annotated[float | None, typer.Option(help=WEIGHT_HELP)] = None
    base_tc: BaseTc = None
    keep_games: Annotated[bool | None, KEEP_GAMES] = None


def fork(
    run: RunId,
    *,
    preset: Preset = None,
    flags: ForkFlags,
    games: ForkableGameFlags,
    engine: EngineFlags,
    base: BaseFlags,
    following: FollowFlags,
    server: ServerFlags,
    presets: Presets,
    as_json: Json = False,
) -> None:
    """Start a new tune from a tune's current values, or repeat a test. Settings that you don't give are inherited.

    With --preset, the same engines play with that preset's limit, options, book and bounds.
    """
    if preset and flags.longer:
        raise ThetatuneError("--longer contradicts --preset, which gives the limit. Give one or the other.")
    games.changed_limit(flags.longer)  # refuse a mistake before a server is asked
    with server.client() if following.follow else server.runs_client() as client:
        parent = client.get(RunView, f"runs/{run}")
        if preset:
            values, parent, reset = presets.for_fork(parent, preset)
            request = _fork_request(client, parent, **grouped(_fork_request, values))
            request = build_model(Fork, **dict(request) | {"reset": list(dict.fromkeys(request.reset + reset))})
        else:
            request = _fork_request(client, parent, flags=flags, games=games, engine=engine, base=base)
        view = post_launch(client, f"runs/{run}/fork", request, [*engine.files(), *base.alone(engine.no_bench).files()])
        report_launch(client, view, following, as_json, link=False)


def _fork_request(
    client: Client, parent: RunView, *, flags: ForkFlags, games: ForkableGameFlags, engine: EngineFlags, base: BaseFlags
) -> Fork:
    if parent.base is None and base != BaseFlags():
        what = f"Run {parent.id} is a {parent.kind}, which has no base."
        raise ThetatuneError(f"{what} Leave out --engine-option and --base….")
    if flags.plies and not flags.book:
        raise ThetatuneError("--plies cuts the games of a PGN book. Give that book with --book FILE.")
    base_flags, options = base.alone(engine.no_bench), base.options(flags.option)
    changes = games.changes(parent.settings.adjudication)
    if options[0] or engine != EngineFlags() or parent.engine != parent.settings.engine:
        changes["engine"] = engine.spec(options[0], parent.engine)
    if parent.base and (options[1] or base_flags != EngineFlags() or parent.base != parent.settings.base):
        changes["base"] = base_flags.spec(options[1], parent.base)
    if parent.base and (engine.commit or base.base):
        warn_of_stale_base(changes.get("engine", parent.engine).git, changes.get("base", parent.base).git)
    bounds = parse_assignments("--bounds", flags.bounds, "NAME=MIN,MAX")
    with_new_rules = parent.settings
    if games.variant_text is not None:  # a book is read by the fork's rules
        game = checked_game(parent.settings.variant, games.variant_text)
        with_new_rules = parent.settings.model_copy(update={"variant_file": game.definition or None})
    return build_model(
        Fork,
        **changes,
        **{name: getattr(flags, name) for name in ("name", "pairs", "algorithm", "verify", "seed", "lean")},
        **{name: getattr(flags, name) for name in ("priority", "weight", "keep_games", *vars(RequirementFlags()))},
        base_tc=(base_tc := read_base_tc(flags.base_tc)),
        reset=["base_tc"] if flags.base_tc and not base_tc else [],
        limit=longer_limit(parent) if flags.longer else games.optional_limit(),
        sprt=common.parse_sprt(flags.sprt, flags.sprt_model),
        add=parameter_specs(read_parameters(flags.add).parameters) if flags.add else [],
        drop=flags.drop or [],
        bounds={key: _parse_bounds(key, text) for key, text in bounds.items()},
        book=with_book(client, with_new_rules, flags.book, flags.plies).book if flags.book else None,
    )


def _parse_bounds(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise ThetatuneError(f"--bounds {name}={text}: write NAME=MIN,MAX, such as Margin=0,500.") from None
    return low, high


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
