"""`thetatune run fork`: start a run from another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.launch import Fork
from thetatune.protocol.views import RunView
from thetatune_cli.client.http import Client
from thetatune_cli.client.uploads import with_book
from thetatune_cli.commands.run.arguments import PRIORITY_HELP, WEIGHT_HELP, RunId
from thetatune_cli.commands.run.follow import FollowFlags
from thetatune_cli.commands.run.launching import post_launch, report_launch
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model, parse_assignments
from thetatune_cli.flags.engine import BaseFlags, EngineFlags
from thetatune_cli.flags.fleet import KEEP_GAMES, RequirementFlags
from thetatune_cli.flags.games import BaseTc, ForkableGameFlags, checked_game, read_base_tc
from thetatune_cli.flags.groups import grouped
from thetatune_cli.flags.launch import (
    Longer,
    MaxPairsOut,
    RunName,
    Seed,
    Verify,
    longer_limit,
    parameter_specs,
    read_parameters,
)
from thetatune_cli.flags.presets import Presets
from thetatune_cli.flags.project_defaults import Preset
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.commits import warn_of_stale_base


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
    max_pairs_out: MaxPairsOut = None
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
            values, parent, fields = presets.for_fork(parent, preset)
            request = _fork_request(client, parent, **grouped(_fork_request, values))
            fields["reset"] = list(dict.fromkeys(request.reset + fields["reset"]))
            request = build_model(Fork, **dict(request) | fields)
        else:
            request = _fork_request(client, parent, flags=flags, games=games, engine=engine, base=base)
        view = post_launch(client, f"runs/{run}/fork", request, [*engine.files(), *base.alone(engine.no_bench).files()])
        report_launch(client, view, following, as_json, link=False)
    if not following.follow:
        server.print_how_to_play(view)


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
        max_pairs_out=flags.max_pairs_out,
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
