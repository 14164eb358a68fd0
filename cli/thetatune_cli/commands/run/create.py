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
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, assignments, checked, option_values
from thetatune_cli.flags.launch import (
    LaunchFlags,
    RunName,
    Seed,
    Verify,
    file_sha256,
    read_parameters,
    specs,
    with_book,
)
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import answer, tell
from thetatune_cli.terminal.run_report import status_line
from thetatune_worker.provisioning.makefiles import check_variables


@dataclass(frozen=True)
class EngineFlags:
    engine: Annotated[
        str | None, typer.Option("--engine", metavar="NAME", help="The name that workers know the engine by.")
    ] = None
    binary: Annotated[
        list[str] | None,
        typer.Option("--binary", metavar="PLATFORM=FILE", help="Upload a binary, such as linux-x86_64=./a. Repeats."),
    ] = None
    git: Annotated[str | None, typer.Option("--git", metavar="URL", help="Workers build it from here.")] = None
    commit: Annotated[str | None, typer.Option("--commit", metavar="SHA", help="The full commit to build.")] = None
    make_dir: Annotated[str | None, typer.Option("--make-dir", help="The Makefile's folder in the repository.")] = None
    make: Annotated[
        list[str] | None, typer.Option("--make", metavar="NAME=VALUE", help="A variable for make. Repeats.")
    ] = None
    network: Annotated[Path | None, typer.Option("--network", help="Upload this as the build's EVALFILE.")] = None
    bench: Annotated[int | None, typer.Option("--bench", help="The node count that `ENGINE bench` must print.")] = None
    reference_nps: Annotated[
        float | None, typer.Option("--reference-nps", help="The speed at which --tc holds; workers scale it to theirs.")
    ] = None

    def spec(self, option: list[str] | None, inherited: EngineSpec | None = None) -> EngineSpec:
        """The engine that the flags describe, or that they make of the one that a fork inherits."""
        fields: dict[str, Any] = inherited.model_dump() if inherited else {"options": {}}
        chosen = option_values("--option", option)
        replaced = set(map(name_key, chosen))
        fields["options"] = {key: value for key, value in fields["options"].items() if name_key(key) not in replaced}
        fields["options"] |= chosen
        if build := self._build():
            if not (self.git or fields.get("git")) or (self.git and not self.commit):
                raise ThetatuneError("A build needs both --git URL and --commit SHA.")
            fields |= {"git": (fields.get("git") or {}) | build, "binaries": {}}
        if binaries := {platform: file_sha256(path) for platform, path in self._binaries().items()}:
            fields |= {"binaries": binaries, "git": fields["git"] if build else None}
        if build or binaries:
            fields["bench"] = None  # another binary, so the inherited count no longer holds
        given = {"name": self.engine, "bench": self.bench, "reference_nps": self.reference_nps}
        fields |= {key: value for key, value in given.items() if value is not None}
        if "name" not in fields:
            raise ThetatuneError("Give --engine NAME: the name that workers map to their own file, or a build's name.")
        spec = checked(EngineSpec, **fields)
        if spec.git and self.make:
            check_variables(spec.git.variables)  # or every worker would leave the run
        if self.engine and Path(self.engine).name != self.engine and not (spec.git or spec.binaries):
            tell(f"{self.engine} is only a name here. Workers play the run if they have --engine {self.engine}=PATH.")
        return spec

    def upload(self, client: Client) -> None:
        for path in [*self._binaries().values(), *filter(None, [self.network])]:
            tell(f"Uploading {path}.")
            client.upload(FileView, "files", path)

    def _binaries(self) -> dict[str, Path]:
        named = assignments("--binary", self.binary, "PLATFORM=FILE, such as linux-x86_64=./engine")
        return {platform: Path(path).expanduser() for platform, path in named.items()}

    def _build(self) -> dict[str, Any]:
        given = {
            "url": self.git,
            "commit": self.commit,
            "folder": self.make_dir,
            "variables": assignments("--make", self.make) or None,
            "network": self.network and file_sha256(self.network),
        }
        return {key: value for key, value in given.items() if value is not None}


def create(
    *,
    engine: EngineFlags,
    flags: LaunchFlags,
    priority: Annotated[int, typer.Option(help="Runs of a higher priority get the workers first.")] = 0,
    weight: Annotated[float, typer.Option(help="Its share among runs of the same priority.")] = 1.0,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Launch a run for a server's workers. It is verified only with --verify or --sprt."""
    launch = flags.launch(engine.spec(flags.option), flags.read_parameters())
    launch = checked(Launch, **dict(launch) | {"priority": priority, "weight": weight})
    with access.client() as client:
        launch = with_book(client, launch, flags.book)
        engine.upload(client)
        view = client.post(RunView, "runs", launch)
    answer(as_json, view, status_line(view))
    tell(f"Dashboard: {client.page(view.id)}")


def fork(
    run: RunId,
    *,
    add: Annotated[Path | None, typer.Option(metavar="FILE", help="A parameter file with more to tune.")] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Leave this parameter out. Repeats.")] = None,
    bounds: Annotated[list[str] | None, typer.Option(metavar="NAME=MIN,MAX", help="New bounds. Repeats.")] = None,
    name: RunName = None,
    pairs: Annotated[int | None, typer.Option(help="Pairs of games to tune with.")] = None,
    tc: common.Tc = None,
    nodes: common.Nodes = None,
    depth: common.Depth = None,
    algorithm: Annotated[str | None, typer.Option(help="Another algorithm.")] = None,
    verify: Verify = None,
    seed: Seed = None,
    option: common.EngineOptions = None,
    engine: EngineFlags,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Start a new run from a run's present values. What is not given is inherited."""
    request = checked(
        Fork,
        name=name,
        pairs=pairs,
        limit=None if (tc, nodes, depth) == (None, None, None) else common.limit_of(tc, nodes, depth),
        algorithm=algorithm,
        verify=verify,
        seed=seed,
        add=specs(read_parameters(add)) if add else [],
        drop=drop or [],
        bounds={key: _range(key, text) for key, text in assignments("--bounds", bounds, "NAME=MIN,MAX").items()},
    )
    with access.runs() as client:
        if option or engine != EngineFlags():
            spec = engine.spec(option, client.get(RunView, f"runs/{run}").engine)
            request = request.model_copy(update={"engine": spec})
            engine.upload(client)
        view = client.post(RunView, f"runs/{run}/fork", request)
    answer(as_json, view, status_line(view))


def _range(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise ThetatuneError(f"--bounds {name}={text}: write NAME=MIN,MAX, such as Margin=0,500.") from None
    return low, high
