"""Builds an engine from git, by OpenBench's convention: `make [TARGET] EXE=… CC|CXX=… EVALFILE=…`."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath

from thetatune.protocol.game_settings import GitSource
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.makefiles import compiler_variable, make_program
from thetatune_worker.provisioning.networks import NetworkFile, copy_beside_makefile
from thetatune_worker.provisioning.programs import Program, ProgramFailed, ResourceLimits, log_tail
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.provisioning.toolchains import confined_environment
from thetatune_worker.system.child_processes import child_environment
from thetatune_worker.system.sandbox.confinement import SANDBOX_HINT, Confinement

MAX_BUILD_SECONDS = 1200.0

# A worker that was started from a Makefile or a git hook inherits these variables, which would redirect the build.
_INHERITED = re.compile(r"MAKE\w*|GNUMAKEFLAGS|MFLAGS|EVALFILE|GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY)")
# The Makefile can read the clone, so keep the volunteer's template and name out of it.
_CLONE = ("clone", "--quiet", "--no-checkout", "--no-local", "--filter=blob:none", "--template=")
_CLONE_SETTINGS = ("--config", "core.logAllRefUpdates=false", "--config", "core.longpaths=true")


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


def hide_folder(text: str, folder: PurePath, replacement: str) -> str:
    """Replace a folder in every spelling that tools use: `C:\\Users\\x`, `c:/users/x`, `/c/Users/x` and so on."""
    if not (parts := [re.escape(name) for name in folder.parts[1:]]):
        return text
    drive = re.escape(folder.drive[:1])
    start = rf"(?:{drive}:|(?:/cygdrive|/mnt)?/{drive})?" if drive else ""
    path = "".join(r"[\\/]+" + part.replace(r"\ ", r"(?:\\* |%20)") for part in parts)
    return re.sub(rf"{start}{path}(?![\w\-])", replacement, text, flags=re.IGNORECASE if drive else re.NOFLAG)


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
        self._source, self._networks, self._jobs, self._limits = source, networks, jobs, limits
        self._log = limits.folder / "log"  # where make can't replace it with a link to a file that we would then send
        self._folder = limits.folder.resolve() / "build"
        self._repository = self._folder / "source"
        self._sandbox = sandbox
        self._confinement: Confinement | None = None  # set once git is done
        self._environment = {
            **{name: value for name, value in child_environment().items() if not _INHERITED.fullmatch(name)},
            "GIT_TERMINAL_PROMPT": "0",
            "GIT_ALLOW_PROTOCOL": "https:http:ssh:git:file",
            "TMPDIR": str(self._folder),  # so that the compiler's temporary files count towards the disk limit
        }

    def run(self) -> Path:
        """Build the engine, and return the path of its binary inside the working folder."""
        self._folder.mkdir()
        self._check_out()
        folder = Path(os.path.realpath(self._repository / self._source.folder))
        if not folder.is_dir() or not folder.is_relative_to(self._repository):
            raise self._failure(f'the repository has no folder "{self._source.folder}".')
        name = self._source.output or f"engine-{self._source.commit[:8]}"
        outputs = (folder / name, folder / f"{name}.exe")
        for stale in filter(self._is_own_file, outputs):
            stale.unlink()  # make could take a binary that was committed for up to date
        programs = self._programs()
        self._make(folder, name)
        if made := next(filter(self._is_own_file, outputs), None):
            return made.resolve()
        written = sorted(Path(os.path.relpath(path, folder)).as_posix() for path in self._programs() - programs)
        raise self._failure(f"make left no file {name}. {self._advice_on_output(written)}", self._log)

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

    def _check_out(self) -> None:
        url, commit = self._source.url, self._source.commit
        if not self._has_own_ssh():
            self._environment["GIT_SSH_COMMAND"] = "ssh -o BatchMode=yes"  # nobody is there to answer a prompt
        self._step(["git", *_CLONE, *_CLONE_SETTINGS, "--", url, self._repository.name], self._folder)
        # GitHub serves any fork's commits from the parent repository's address, which would defeat the allow-list.
        containing = ["git", "for-each-ref", "--count=1", "--format=found", "--contains", commit]
        if self._status(containing, self._repository) or log_tail(self._log, 1) != "found":
            raise self._failure("that commit is on no branch or tag of the repository. Push it first.")
        self._step(["git", "checkout", "--quiet", "--detach", commit], self._repository)

    def _has_own_ssh(self) -> bool:
        if self._environment.get("GIT_SSH") or self._environment.get("GIT_SSH_COMMAND"):
            return True
        return self._status(["git", "config", "--get", "core.sshCommand"], self._folder) == 0

    def _make(self, folder: Path, exe: str) -> None:
        source = self._source
        variables = {} if source.output else {"EXE": exe}  # with an output, the Makefile keeps its own name for it
        variables |= compiler_variable(self._repository, folder, source.variables)
        if self._networks:
            variables["EVALFILE"] = self._networks[0].path.as_posix()
            copy_beside_makefile(self._networks, folder)
        self._confinement = self._sandbox.for_build(self._folder, [network.path for network in self._networks])
        if self._confinement:
            self._environment = confined_environment(self._environment, self._folder / "home")
        assignments = [f"{name}={value}" for name, value in (variables | source.variables).items()]
        self._step([make_program(), f"-j{self._jobs}", *filter(None, [source.target]), *assignments], folder)

    def _step(self, command: list[str], folder: Path) -> None:
        if status := self._status(command, folder):
            raise self._failure(f"{command[0]} ended with status {status}.", self._log)

    def _status(self, command: list[str], folder: Path) -> int:
        try:
            with Program(command, self._log, folder, self._environment, confinement=self._confinement) as program:
                return program.wait(self._limits)
        except ProgramFailed as failure:
            raise self._failure(f"{command[0]} {failure}.", self._log) from None

    def _failure(self, reason: str, log: Path | None = None) -> Unplayable:
        message = f"The build of {self._source.url} at {self._source.commit[:8]} failed: {reason}"
        if self._confinement:
            message += f" {SANDBOX_HINT}"
        if log and (end := log_tail(log)):
            # Everyone who can see the run sees this message, and a path often contains the volunteer's name.
            for folder, replacement in ((self._folder, "."), (Path.home().resolve(), "~"), (Path.home(), "~")):
                end = hide_folder(end, folder, replacement)
            message += f"\n{end}"
        return Unplayable(message)
