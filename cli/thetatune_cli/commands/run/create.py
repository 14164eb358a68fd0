"""Subcommands that start a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import Fork, Launch
from thetatune.protocol.views import FileView, RunView
from thetatune_cli.client.http import Client
from thetatune_cli.client.uploads import file_sha256, with_book
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model, parse_assignments, parse_options
from thetatune_cli.flags.launch import (
    LaunchFlags,
    RunName,
    Seed,
    Verify,
    parameter_specs,
    read_parameters,
)
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_cli.terminal.run_report import status_line
from thetatune_worker.provisioning.makefiles import check_variables


@dataclass(frozen=True)
class EngineFlags:
    engine: Annotated[
        str | None, typer.Option("--engine", metavar="NAME", help="The name that workers know the engine by.")
    ] = None
    binary: Annotated[
        list[str] | None,
        typer.Option(
            "--binary",
            metavar="PLATFORM=FILE",
            help="Upload a binary for a platform, such as linux-x86_64=./engine. Can be repeated.",
        ),
    ] = None
    git: Annotated[
        str | None, typer.Option("--git", metavar="URL", help="The repository that workers build the engine from.")
    ] = None
    commit: Annotated[
        str | None, typer.Option("--commit", metavar="SHA", help="The full hash of the commit to build.")
    ] = None
    make_dir: Annotated[str | None, typer.Option("--make-dir", help="The Makefile's folder in the repository.")] = None
    make: Annotated[
        list[str] | None, typer.Option("--make", metavar="NAME=VALUE", help="A variable for make. Can be repeated.")
    ] = None
    network: Annotated[
        Path | None, typer.Option("--network", help="Upload this network file, which the build gets as EVALFILE.")
    ] = None
    bench: Annotated[int | None, typer.Option("--bench", help="The node count that `ENGINE bench` must print.")] = None
    reference_nps: Annotated[
        float | None,
        typer.Option(
            "--reference-nps",
            help="The nodes a second that --tc is meant for. Each worker scales --tc to its own speed.",
        ),
    ] = None

    def spec(self, option: list[str] | None, inherited: EngineSpec | None = None) -> EngineSpec:
        """The engine that the flags describe. For a fork, the flags override the fields of `inherited`."""
        fields: dict[str, Any] = inherited.model_dump() if inherited else {"options": {}}
        chosen = parse_options("--option", option)
        replaced = set(map(name_key, chosen))
        fields["options"] = {key: value for key, value in fields["options"].items() if name_key(key) not in replaced}
        fields["options"] |= chosen
        if build := self._git_fields():
            if not (self.git or fields.get("git")) or (self.git and not self.commit):
                raise ThetatuneError("A build needs both --git URL and --commit SHA.")
            fields |= {"git": (fields.get("git") or {}) | build, "binaries": {}}
        if binaries := {platform: file_sha256(path) for platform, path in self._binaries().items()}:
            fields |= {"binaries": binaries, "git": fields["git"] if build else None}
        if build or binaries:
            fields["bench"] = None  # the inherited node count belongs to another binary
        given = {"name": self.engine, "bench": self.bench, "reference_nps": self.reference_nps}
        fields |= {key: value for key, value in given.items() if value is not None}
        if "name" not in fields:
            raise ThetatuneError("Give --engine NAME: the name that workers map to their own file, or a build's name.")
        spec = build_model(EngineSpec, **fields)
        if spec.git and self.make:
            check_variables(spec.git.variables)  # every worker would refuse a bad variable, so refuse it here
        if self.engine and Path(self.engine).name != self.engine and not (spec.git or spec.binaries):
            print_note(
                f"{self.engine} is only a name here. Workers play the run if they have --engine {self.engine}=PATH."
            )
        return spec

    def upload(self, client: Client) -> None:
        for path in [*self._binaries().values(), *filter(None, [self.network])]:
            print_note(f"Uploading {path}.")
            client.upload(FileView, "files", path)

    def _binaries(self) -> dict[str, Path]:
        named = parse_assignments("--binary", self.binary, "PLATFORM=FILE, such as linux-x86_64=./engine")
        return {platform: Path(path).expanduser() for platform, path in named.items()}

    def _git_fields(self) -> dict[str, Any]:
        given = {
            "url": self.git,
            "commit": self.commit,
            "folder": self.make_dir,
            "variables": parse_assignments("--make", self.make) or None,
            "network": self.network and file_sha256(self.network),
        }
        return {key: value for key, value in given.items() if value is not None}


def create(
    *,
    engine: EngineFlags,
    flags: LaunchFlags,
    priority: Annotated[int, typer.Option(help="Runs of a higher priority get the workers first.")] = 0,
    weight: Annotated[
        float, typer.Option(help="The run's share of the workers, among runs of the same priority.")
    ] = 1.0,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Launch a run for a server's workers to play. It is verified only if you give --verify or --sprt."""
    launch = flags.launch(engine.spec(flags.option), flags.read_parameters().parameters)
    launch = build_model(Launch, **dict(launch) | {"priority": priority, "weight": weight})
    with server.client() as client:
        launch = with_book(client, launch, flags.book, flags.plies)
        engine.upload(client)
        view = client.post(RunView, "runs", launch)
    print_result(as_json, view, status_line(view))
    print_note(f"Dashboard: {client.page(view.id)}")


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
    name: RunName = None,
    pairs: Annotated[int | None, typer.Option(help="How many pairs of games to tune with.")] = None,
    tc: common.Tc = None,
    nodes: common.Nodes = None,
    depth: common.Depth = None,
    algorithm: Annotated[str | None, typer.Option(help="The optimiser for the new run.")] = None,
    verify: Verify = None,
    seed: Seed = None,
    option: common.EngineOptions = None,
    engine: EngineFlags,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Start a new run from a run's current values. Settings that you don't give are inherited."""
    request = build_model(
        Fork,
        name=name,
        pairs=pairs,
        limit=None if (tc, nodes, depth) == (None, None, None) else common.parse_limit(tc, nodes, depth),
        algorithm=algorithm,
        verify=verify,
        seed=seed,
        add=parameter_specs(read_parameters(add).parameters) if add else [],
        drop=drop or [],
        bounds={
            key: _parse_bounds(key, text) for key, text in parse_assignments("--bounds", bounds, "NAME=MIN,MAX").items()
        },
    )
    with server.runs_client() as client:
        if option or engine != EngineFlags():
            spec = engine.spec(option, client.get(RunView, f"runs/{run}").engine)
            request = request.model_copy(update={"engine": spec})
            engine.upload(client)
        view = client.post(RunView, f"runs/{run}/fork", request)
    print_result(as_json, view, status_line(view))


def _parse_bounds(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise ThetatuneError(f"--bounds {name}={text}: write NAME=MIN,MAX, such as Margin=0,500.") from None
    return low, high
