"""Subcommands that start a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import Fork, Launch, TestLaunch
from thetatune.protocol.library import sides_differ
from thetatune.protocol.views import FileView, RunView
from thetatune_cli.client.http import Client, ServerTooOld
from thetatune_cli.client.networks import with_networks
from thetatune_cli.client.uploads import with_book
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.commands.run.follow import FollowFlags, follow_to_end
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model, parse_assignments
from thetatune_cli.flags.engine import BaseFlags, EngineFlags
from thetatune_cli.flags.games import ForkableGameFlags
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
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.commits import warn_of_stale_base
from thetatune_cli.project.evalfile import ignores_evalfile
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_cli.terminal.run_report import print_launch_warnings, status_line


@dataclass(frozen=True)
class ShareFlags:
    HEADING = "Run"

    priority: Annotated[int, typer.Option(help="Runs of a higher priority get the workers first.")] = 0
    weight: Annotated[float, typer.Option(help="The run's share of the workers, among runs of the same priority.")] = (
        1.0
    )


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
        _report(client, _post(client, "runs", launch, engine.files(), flags.name is None), following, as_json)


def test(
    *,
    engine: EngineFlags,
    base: BaseFlags,
    pairs: MatchPairs = None,
    flags: CommonFlags,
    share: ShareFlags,
    following: FollowFlags,
    server: ServerFlags,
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
    flags.limit()  # refuse a mistake before any commit is looked up
    base_flags, options = base.over(engine), base.options(flags.option)
    spec, base_spec = engine.spec(options[0]), base_flags.spec(options[1])
    settings = flags.settings(spec, _test_name(spec, base_spec))
    launch = build_model(TestLaunch, **settings, **vars(share), base=base_spec, pairs=pairs)
    warn_of_stale_base(spec.git, base_spec.git)
    with server.client() as client:
        launch = with_book(client, launch, flags.book, flags.plies)
        run = _post(client, "tests", launch, [*engine.files(), *base_flags.files()], flags.name is None)
        if run.engine == run.base and not sides_differ(run.networks):
            print_note(
                "Warning: both sides are the same engine with the same options, so they can differ only by chance."
            )
        _report(client, run, following, as_json)


def _test_name(*sides: EngineSpec) -> str:
    same_name = sides[0].name == sides[1].name
    titles = (side.git.ref or side.git.commit[:8] if side.git and same_name else side.name for side in sides)
    return " vs ".join(titles)


def fork(
    run: RunId,
    *,
    add: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of further parameters to tune.")] = None,
    drop: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave this parameter out. Can be repeated.")
    ] = None,
    bounds: Annotated[
        list[str] | None, typer.Option(metavar="NAME=MIN,MAX", help="New bounds for a parameter. Can be repeated.")
    ] = None,
    lean: Annotated[
        bool, typer.Option("--lean", help="Put back at its start every value whose change isn't worth keeping.")
    ] = False,
    name: RunName = None,
    pairs: Annotated[int | None, common.count_option("--pairs", "How many pairs of games to play.")] = None,
    games: ForkableGameFlags,
    longer: Longer = False,
    algorithm: Annotated[str | None, typer.Option(help="The optimiser for the new run.")] = None,
    verify: Verify = None,
    sprt: common.Sprt = None,
    sprt_model: common.SprtModel = "normalized",
    seed: Seed = None,
    option: common.EngineOptions = None,
    engine: EngineFlags,
    base: BaseFlags,
    following: FollowFlags,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Start a new tune from a tune's current values, or repeat a test. Settings that you don't give are inherited."""
    request = build_model(
        Fork,
        name=name,
        pairs=pairs,
        limit=games.changed_limit(longer),
        algorithm=algorithm,
        verify=verify,
        sprt=common.parse_sprt(sprt, sprt_model),
        seed=seed,
        lean=lean,
        add=parameter_specs(read_parameters(add).parameters) if add else [],
        drop=drop or [],
        bounds={
            key: _parse_bounds(key, text) for key, text in parse_assignments("--bounds", bounds, "NAME=MIN,MAX").items()
        },
    )
    base_flags, options = base.alone(engine.no_bench), base.options(option)
    with server.client() if following.follow else server.runs_client() as client:
        parent = client.get(RunView, f"runs/{run}")
        if parent.base is None and base != BaseFlags():
            raise ThetatuneError(
                f"Run {run} is a {parent.kind}, which has no base. Leave out --engine-option and --base…."
            )
        changes: dict[str, Any] = games.changes(parent.settings.adjudication) | (
            {"limit": longer_limit(parent)} if longer else {}
        )
        if options[0] or engine != EngineFlags():
            changes["engine"] = engine.spec(options[0], parent.engine)
        if parent.base and (options[1] or base_flags != EngineFlags()):
            changes["base"] = base_flags.spec(options[1], parent.base)
        if parent.base and (engine.commit or base.base):
            warn_of_stale_base(changes.get("engine", parent.engine).git, changes.get("base", parent.base).git)
        files = [*engine.files(), *base_flags.files()]
        view = _post(client, f"runs/{run}/fork", build_model(Fork, **dict(request) | changes), files)
        _report(client, view, following, as_json, link=False)


def _parse_bounds(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise ThetatuneError(f"--bounds {name}={text}: write NAME=MIN,MAX, such as Margin=0,500.") from None
    return low, high


def _post(
    client: Client,
    path: str,
    request: Launch | TestLaunch | Fork,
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


def _report(client: Client, run: RunView, following: FollowFlags, as_json: bool, link: bool = True) -> None:
    print_launch_warnings(run)
    if following.follow:
        print_note(status_line(run))
        follow_to_end(client, run.id, following.patience, as_json)
        return
    print_result(as_json, run, status_line(run))
    if link:
        print_note(f"Dashboard: {client.page(run.id)}")
