"""The flags that say how a server's workers get a run's engine, and a test's base."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.library import NO_NETWORK
from thetatune.spellings import parse_count
from thetatune_cli.client.library_names import parse_networks
from thetatune_cli.client.uploads import file_sha256
from thetatune_cli.flags.common import build_model, count_option, flag_parser, parse_assignments, parse_options
from thetatune_cli.project import commits
from thetatune_cli.project.clone import ProjectRepository, remote_address
from thetatune_cli.terminal.output import print_note
from thetatune_worker.provisioning.makefiles import validate_variables


def _parse_speed(text: str) -> float:
    with suppress(ThetatuneError):
        return float(parse_count(text))
    try:
        return float(text)
    except ValueError:
        raise ThetatuneError("give a number of nodes a second, such as 1,500,000.") from None


def _option(flag: str, metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, **settings)


@dataclass(frozen=True)
class EngineFlags:
    HEADING = "Engine"

    engine: Annotated[str | None, _option("--engine", "NAME", "The name that workers know the engine by.")] = None
    referee: Annotated[
        str | None,
        _option("--referee", "NAME", "In place of an engine: the name that workers know a referee command by."),
    ] = None
    binary: Annotated[
        list[str] | None,
        _option(
            "--binary",
            "PLATFORM=FILE",
            "Upload a binary for a platform, such as linux-x86_64=./engine. Can be repeated.",
        ),
    ] = None
    git: Annotated[str | None, _option("--git", "URL", "The repository to build from, or a remote's name.")] = None
    commit: Annotated[
        str | None, _option("--commit", "REF", "The branch, tag or hash to build. HEAD is your present branch.")
    ] = None
    make_dir: Annotated[str | None, _option("--make-dir", "DIR", "The Makefile's folder in the repository.")] = None
    make_target: Annotated[
        str | None, _option("--make-target", "NAME", "The target for make, such as profile-build.")
    ] = None
    make_output: Annotated[
        str | None, _option("--make-output", "FILE", "The file that a Makefile without EXE writes, from its folder.")
    ] = None
    make: Annotated[list[str] | None, _option("--make", "NAME=VALUE", "A variable for make. Can be repeated.")] = None
    network: Annotated[
        list[str] | None,
        _option(
            "--network",
            "FILE|NAME",
            f"A network: a file, a name from `network list`, or {NO_NETWORK}. Can be repeated, and the first is "
            "EVALFILE. By default, the engine's default.",
        ),
    ] = None
    network_by_name: Annotated[
        bool,
        typer.Option(
            "--network-by-name",
            help="The build ignores EVALFILE, so keep out older workers. It is usually found out without this.",
        ),
    ] = False
    bench: Annotated[
        int | None,
        count_option(
            "--bench",
            "The node count that `ENGINE bench` must print. By default, the one in the commit's message, "
            "unless --commit is a full hash.",
        ),
    ] = None
    no_bench: Annotated[bool, typer.Option("--no-bench", help="Take no node count from a commit's message.")] = False
    reference_nps: Annotated[
        float | None,
        _option(
            "--reference-nps",
            "NPS",
            "The nodes a second that --tc is meant for. Each worker scales --tc to its own speed.",
            parser=flag_parser(_parse_speed),
        ),
    ] = None

    def spec(self, options: list[str] | None, inherited: EngineSpec | None = None) -> EngineSpec:
        """The engine that the flags describe, with its commit looked up. For a fork, they override `inherited`."""
        fields: dict[str, Any] = inherited.model_dump() if inherited else {"options": {}}
        chosen = parse_options("--option", options)
        replaced = set(map(name_key, chosen))
        fields["options"] = {key: value for key, value in fields["options"].items() if name_key(key) not in replaced}
        fields["options"] |= chosen
        if build := self._git_fields():
            if not (self.git or fields.get("git")) or (self.git and not self.commit):
                raise ThetatuneError("A build needs both --git URL and --commit REF.")
            fields |= {"git": (fields.get("git") or {}) | build, "binaries": {}}
        if binaries := {platform: file_sha256(path) for platform, path in self._binaries().items()}:
            fields |= {"binaries": binaries, "git": fields["git"] if build else None}
        if build or binaries or self.no_bench:
            fields["bench"] = None  # the inherited node count belongs to another binary
        if self.referee is not None and self != EngineFlags(referee=self.referee):
            raise ThetatuneError("--referee takes the place of an engine. Leave out --engine and the engine's flags.")
        if self.referee is not None or self.engine is not None:
            fields["referee"] = self.referee is not None
        given = {
            "name": self.engine if self.referee is None else self.referee,
            "bench": self.bench,
            "reference_nps": self.reference_nps,
        }
        fields |= {key: value for key, value in given.items() if value is not None}
        if "name" not in fields:
            raise ThetatuneError("Give --engine NAME: the name that workers map to their own file, or a build's name.")
        spec = build_model(EngineSpec, **fields)
        if spec.git and self.make:
            validate_variables(spec.git.variables)  # every worker would refuse a bad variable, so refuse it here
        if self.engine and Path(self.engine).name != self.engine and not (spec.git or spec.binaries):
            print_note(
                f"{self.engine} is only a name here. Workers play the run if they have --engine {self.engine}=PATH."
            )
        return self._with_commit(spec, spec.git, self.commit) if spec.git and self.commit else spec

    def files(self) -> list[Path]:
        """The binaries, which the server must have before the launch."""
        return list(self._binaries().values())

    def _with_commit(self, spec: EngineSpec, git: GitSource, ref: str) -> EngineSpec:
        if git.has_full_hash:
            if spec.bench is None and not self.no_bench:
                print_note(f"{git.commit[:8]} has no bench to check, since a full hash isn't looked up.")
            return spec
        url, name, commit = commits.look_up(self.git if isinstance(self.git, ProjectRepository) else git.url, ref)
        found = {"url": url, "commit": commit.hash, "ref": name, "subject": commit.subject or None}
        bench = commit.bench if spec.bench is None and not self.no_bench else spec.bench
        checked = "no bench to check" if bench is None else f"bench {bench:,}"
        where = f" of {url}" * (url != git.url)
        print_note(f'{name or ref}{where} is {commit.hash[:8]}, "{commit.subject}", with {checked}.')
        return build_model(EngineSpec, **dict(spec) | {"git": dict(git) | found, "bench": bench})

    def _binaries(self) -> dict[str, Path]:
        named = parse_assignments("--binary", self.binary, "PLATFORM=FILE, such as linux-x86_64=./engine")
        return {platform: Path(path).expanduser() for platform, path in named.items()}

    def _git_fields(self) -> dict[str, Any]:
        remote = self.git and remote_address(self.git, Path())
        is_nearby = not remote and self.git and self.git.startswith(".") and Path(self.git).is_dir()
        given = {
            "url": str(Path(self.git or "").resolve()) if is_nearby else remote or self.git,
            # The protocol has no HEAD~2, which only the user's clone can look up.
            "commit": self.commit and self.commit.replace("~", "-").replace("^", "-"),
            "folder": self.make_dir,
            "target": self.make_target,
            "output": self.make_output,
            "variables": parse_assignments("--make", self.make) or None,
            "network_by_name": self.network_by_name or None,
        }
        networks = {"network": None, "networks": parse_networks(self.network)} if self.network else {}
        return {key: value for key, value in given.items() if value is not None} | networks


@dataclass(frozen=True)
class BaseFlags:
    """How a test's base differs from its engine."""

    HEADING = "Base"

    base: Annotated[str | None, _option("--base", "REF", "The branch, tag or hash to play against.")] = None
    base_engine: Annotated[str | None, _option("--base-engine", "NAME", "The name that workers know the base by.")] = (
        None
    )
    base_binary: Annotated[
        list[str] | None, _option("--base-binary", "PLATFORM=FILE", "Upload a binary of the base. Can be repeated.")
    ] = None
    base_git: Annotated[str | None, _option("--base-git", "URL", "The base's repository. By default, --git.")] = None
    base_make_dir: Annotated[
        str | None, _option("--base-make-dir", "DIR", "The folder of the base's Makefile. By default, --make-dir.")
    ] = None
    base_make_target: Annotated[
        str | None, _option("--base-make-target", "NAME", "The base's target. By default, --make-target.")
    ] = None
    base_make_output: Annotated[
        str | None, _option("--base-make-output", "FILE", "The file that the base's make writes. By default, the same.")
    ] = None
    base_make: Annotated[
        list[str] | None,
        _option("--base-make", "NAME=VALUE", "A variable for the base's make, besides --make. Can be repeated."),
    ] = None
    base_network: Annotated[
        list[str] | None,
        _option("--base-network", "FILE|NAME", "As --network. By default, the engine's default, or else --network."),
    ] = None
    base_bench: Annotated[int | None, count_option("--base-bench", "As --bench, for the base.")] = None
    base_reference_nps: Annotated[
        float | None,
        _option("--base-reference-nps", "NPS", "By default, --reference-nps.", parser=flag_parser(_parse_speed)),
    ] = None
    engine_option: Annotated[
        list[str] | None,
        _option("--engine-option", "NAME=VALUE", "A UCI option for the engine alone. Can be repeated."),
    ] = None
    base_option: Annotated[
        list[str] | None, _option("--base-option", "NAME=VALUE", "A UCI option for the base alone. Can be repeated.")
    ] = None

    def over(self, engine: EngineFlags) -> EngineFlags:
        """The base of a new test. It is built as the engine is, except where these flags say otherwise."""
        own = self.alone(engine.no_bench)
        own = replace(own, engine=own.engine or engine.engine, reference_nps=own.reference_nps or engine.reference_nps)
        if self.base_binary or (self.base_engine and not (self.base or self.base_git)):
            return own
        if not (url := self.base_git or engine.git):
            if self.base:
                raise ThetatuneError("--base REF needs a repository. Give --git URL, or --base-git URL.")
            if not (self.engine_option or self.base_option):
                raise ThetatuneError("Give what to play against: --base REF, --base-engine NAME or --base-binary.")
            return replace(own, binary=engine.binary, bench=own.bench or engine.bench)  # only the options differ
        if not (commit := self.base or commits.main_branch(url)):
            raise ThetatuneError("Give the branch, tag or hash to play against with --base REF.")
        return replace(
            own,
            git=url,
            commit=commit,
            make_dir=engine.make_dir if own.make_dir is None else own.make_dir,
            make_target=own.make_target or engine.make_target,
            make_output=own.make_output or engine.make_output,
            make=[*(engine.make or []), *(own.make or [])],
            network_by_name=engine.network_by_name,
        )

    def alone(self, no_bench: bool) -> EngineFlags:
        """Only what these flags give, as for a fork, which inherits the rest."""
        return EngineFlags(
            engine=self.base_engine,
            binary=self.base_binary,
            git=self.base_git,
            commit=self.base,
            make_dir=self.base_make_dir,
            make_target=self.base_make_target,
            make_output=self.base_make_output,
            make=self.base_make,
            network=self.base_network,
            bench=self.base_bench,
            no_bench=no_bench,
            reference_nps=self.base_reference_nps,
        )

    def options(self, shared: list[str] | None) -> tuple[list[str], list[str]]:
        """The engine's options and the base's."""
        for flag, texts in (("--engine-option", self.engine_option), ("--base-option", self.base_option)):
            parse_options(flag, texts)  # so that an error names the right flag
        return [*(shared or []), *(self.engine_option or [])], [*(shared or []), *(self.base_option or [])]
