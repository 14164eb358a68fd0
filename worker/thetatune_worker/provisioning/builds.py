"""Builds an engine from git, by OpenBench's convention: `make EXE=… CC|CXX=… EVALFILE=…`."""

import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.makefiles import compiler_variable
from thetatune_worker.provisioning.programs import Program, ProgramFailed, ResourceLimits, log_tail
from thetatune_worker.system.child_processes import child_environment

MAX_BUILD_SECONDS = 1200.0

# A worker that was started from a Makefile or a git hook inherits these variables, which would redirect the build.
_INHERITED = re.compile(r"MAKE\w*|GNUMAKEFLAGS|MFLAGS|EVALFILE|GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY)")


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
    return repr((*identity, source.target) if source.target else identity)  # release 0.1.0's keys stay valid


class Build:
    def __init__(self, source: GitSource, network: Path | None, jobs: int, limits: ResourceLimits) -> None:
        self._source, self._network, self._jobs, self._limits = source, network, jobs, limits
        self._repository = limits.folder / "source"
        self._log = limits.folder / "log"
        self._environment = {
            "GIT_SSH_COMMAND": "ssh -o BatchMode=yes",  # nobody is there to answer a prompt
            **{name: value for name, value in child_environment().items() if not _INHERITED.fullmatch(name)},
            "GIT_TERMINAL_PROMPT": "0",
            "GIT_ALLOW_PROTOCOL": "https:http:ssh:git:file",
            "TMPDIR": str(limits.folder),  # so that the compiler's temporary files count towards the disk limit
        }

    def run(self) -> Path:
        """Build the engine, and return the path of its binary inside the working folder."""
        self._check_out()
        folder = (self._repository / self._source.folder).resolve()
        if not folder.is_dir() or not folder.is_relative_to(self._repository.resolve()):
            raise self._failure(f'the repository has no folder "{self._source.folder}".')
        exe = f"engine-{self._source.commit[:8]}"
        variables = {"EXE": exe, **compiler_variable(self._repository, folder, self._source.variables)}
        if self._network:
            variables["EVALFILE"] = self._network.as_posix()
        assignments = [f"{name}={value}" for name, value in (variables | self._source.variables).items()]
        target = [self._source.target] if self._source.target else []
        self._step(["make", f"-j{self._jobs}", *target, *assignments], folder)
        for made in (folder / exe, folder / f"{exe}.exe"):
            if made.is_file() and (binary := made.resolve()).is_relative_to(self._repository.resolve()):
                return binary
        raise self._failure(f"make left no file {exe}. The Makefile must write the engine to $(EXE).", self._log)

    def _check_out(self) -> None:
        url, commit = self._source.url, self._source.commit
        clone = ["git", "clone", "--quiet", "--no-checkout", "--no-local", "--filter=blob:none", "--", url, "source"]
        self._step(clone, self._limits.folder)
        # GitHub serves any fork's commits from the parent repository's address, which would defeat the allow-list.
        containing = ["git", "for-each-ref", "--count=1", "--format=found", "--contains", commit]
        if self._status(containing, self._repository) or log_tail(self._log, 1) != "found":
            raise self._failure("that commit is on no branch or tag of the repository. Push it first.")
        self._step(["git", "checkout", "--quiet", "--detach", commit], self._repository)

    def _step(self, command: list[str], folder: Path) -> None:
        if status := self._status(command, folder):
            raise self._failure(f"{command[0]} ended with status {status}.", self._log)

    def _status(self, command: list[str], folder: Path) -> int:
        try:
            with Program(command, self._log, folder, self._environment) as program:
                return program.wait(self._limits)
        except ProgramFailed as failure:
            raise self._failure(f"{command[0]} {failure}.", self._log) from None

    def _failure(self, reason: str, log: Path | None = None) -> Unplayable:
        message = f"The build of {self._source.url} at {self._source.commit[:8]} failed: {reason}"
        if log and (end := log_tail(log)):
            # Everyone who can see the run sees this message, and a path often contains the volunteer's name.
            message += "\n" + end.replace(str(self._limits.folder), ".").replace(f"{Path.home()}{os.sep}", "~/")
        return Unplayable(message)
