"""Builds an engine from git, by OpenBench's convention: `make [TARGET] EXE=… CC|CXX=… EVALFILE=…`."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune_worker.provisioning.build_steps import BuildSteps
from thetatune_worker.provisioning.checkout import Checkout
from thetatune_worker.provisioning.makefiles import compiler_variable, make_program
from thetatune_worker.provisioning.networks import NetworkFile, copy_beside_makefile
from thetatune_worker.provisioning.programs import ResourceLimits
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.provisioning.toolchains import confined_environment

MAX_BUILD_SECONDS = 1200.0


def build_identity(source: GitSource) -> str:
    """Return a build's cache key: everything that decides what the build makes.

    It includes the processor, because engines use -march=native and a cluster's nodes share home folders.
    """
    processor = platform.processor()
    with suppress(OSError):
        features = re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        processor = features[0] if features else processor
    machine = (platform.system(), platform.machine(), processor, os.environ.get("CC"), os.environ.get("CXX"))
    identity = (source.url, source.commit, source.folder, sorted(source.variables.items()), source.network, machine)
    added = (source.target, source.output) if source.output else filter(None, [source.target])
    return repr((*identity, *added))  # older releases' keys stay valid


class Build:
    """git runs as the volunteer, with their credentials. Only make is confined, and git never runs after it."""

    def __init__(
        self,
        source: GitSource,
        networks: Sequence[NetworkFile],
        jobs: int,
        limits: ResourceLimits,
        sandbox: SandboxPolicy,
    ) -> None:
        self._source, self._networks, self._jobs = source, networks, jobs
        self._steps = BuildSteps(source, limits)
        self._repository = self._steps.folder / "source"
        self._sandbox = sandbox

    def run(self, allowed_repositories: Sequence[str]) -> Path:
        """Build the engine, and return the path of its binary inside the working folder."""
        Checkout(self._steps, allowed_repositories).files(self._source, self._repository)
        folder = Path(os.path.realpath(self._repository / self._source.folder))
        if not folder.is_dir() or not folder.is_relative_to(self._repository):
            raise self._steps.failure(f'the repository has no folder "{self._source.folder}".')
        name = self._source.output or f"engine-{self._source.commit[:8]}"
        outputs = (folder / name, folder / f"{name}.exe")
        for stale in filter(self._is_own_file, outputs):
            stale.unlink()  # make could take a binary that was committed for up to date
        programs = self._programs()
        self._make(folder, name)
        if made := next(filter(self._is_own_file, outputs), None):
            return made.resolve()
        written = sorted(Path(os.path.relpath(path, folder)).as_posix() for path in self._programs() - programs)
        raise self._steps.failure(f"make left no file {name}. {self._advice_on_output(written)}", with_log=True)

    def _is_own_file(self, path: Path) -> bool:
        """Whether it is a file that no link takes out of the clone."""
        places = (Path(os.path.realpath(place)) for place in (path, path.parent))
        return path.is_file() and all(place.is_relative_to(self._repository) for place in places)

    def _programs(self) -> set[Path]:
        files = (Path(parent, name) for parent, _, names in os.walk(self._repository) for name in names)
        return {file for file in files if file.suffix == ".exe" or (os.name == "posix" and os.access(file, os.X_OK))}

    def _advice_on_output(self, written: list[str]) -> str:
        if written:
            nearest = sorted(written, key=lambda path: path.count("/"))[:3]
            return f"It wrote {', '.join(nearest)}. Name the engine's file with --make-output."
        advice = "The Makefile must write the engine to $(EXE), or to the file that --make-output names."
        return advice + " If its default target builds nothing, give --make-target." * (not self._source.target)

    def _make(self, folder: Path, exe: str) -> None:
        source = self._source
        variables = {} if source.output else {"EXE": exe}  # with an output, the Makefile keeps its own name for it
        variables |= compiler_variable(self._repository, folder, source.variables)
        if self._networks:
            variables["EVALFILE"] = self._networks[0].path.as_posix()
            copy_beside_makefile(self._networks, folder)
        self._steps.confinement = self._sandbox.for_build(
            self._steps.folder, [network.path for network in self._networks]
        )
        if self._steps.confinement:
            self._steps.environment = confined_environment(self._steps.environment, self._steps.folder / "home")
        assignments = [f"{name}={value}" for name, value in (variables | source.variables).items()]
        self._steps.run([make_program(), f"-j{self._jobs}", *filter(None, [source.target]), *assignments], folder)
