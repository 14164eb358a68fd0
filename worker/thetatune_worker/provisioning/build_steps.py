"""Runs the programs of one build in turn, and words a failure for everyone who can see the run."""

import re
from pathlib import Path, PurePath

from thetatune.protocol.game_settings import GitSource
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.programs import Program, ProgramFailed, ResourceLimits, TooLarge, TooSlow, log_tail
from thetatune_worker.system.child_processes import child_environment
from thetatune_worker.system.sandbox.confinement import Confinement

# A worker that was started from a Makefile or a git hook inherits these variables, which would redirect the build.
_INHERITED = re.compile(r"MAKE\w*|GNUMAKEFLAGS|MFLAGS|EVALFILE|GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY)")
_RAISED_BY = {TooSlow: "--build-seconds S", TooLarge: "--cache-size MB"}


class BuildSteps:
    def __init__(self, source: GitSource, limits: ResourceLimits) -> None:
        self._source, self._limits = source, limits
        self.log = limits.folder / "log"  # where make can't replace it with a link to a file that we would then send
        self.folder = limits.folder.resolve() / "build"
        self.confinement: Confinement | None = None  # set once git is done
        self.left_out: list[str] = []  # a sentence on each part of the source that the build has to do without
        self.environment = {
            **{name: value for name, value in child_environment().items() if not _INHERITED.fullmatch(name)},
            "GIT_TERMINAL_PROMPT": "0",
            "GIT_ALLOW_PROTOCOL": "https:http:ssh:git:file",
            "LANGUAGE": "en",  # the log is read by the run's owner, and searched for signs of the sandbox
            "TMPDIR": str(self.folder),  # so that the compiler's temporary files count towards the disk limit
        }

    def run(self, command: list[str], folder: Path) -> None:
        if status := self._status(command, folder):
            raise self.failure(f"{command[0]} ended with status {status}.", with_log=True)

    def output(self, command: list[str], folder: Path) -> str | None:
        """Return what a command prints, or None if it fails."""
        return None if self._status(command, folder) else self.log.read_bytes().decode(errors="surrogateescape")

    def _status(self, command: list[str], folder: Path) -> int:
        try:
            with Program(command, self.log, folder, self.environment, confinement=self.confinement) as program:
                return program.wait(self._limits)
        except ProgramFailed as failure:
            flag = _RAISED_BY.get(type(failure))
            advice = f" The volunteer can raise that limit with `thetatune worker {flag}`." if flag else ""
            raise self.failure(f"{command[0]} {failure}.{advice}", with_log=True) from None

    def failure(self, reason: str, with_log: bool = False) -> Unplayable:
        sentences = [f"The build of {self._source.url} at {self._source.commit[:8]} failed:", reason, *self.left_out]
        message = " ".join(sentences)
        if with_log and (end := log_tail(self.log)):
            if self.confinement:
                message += self.confinement.hint(log_tail(self.log, None))
            # Everyone who can see the run sees this message, and a path often contains the volunteer's name.
            for folder, replacement in ((self.folder, "."), (Path.home().resolve(), "~"), (Path.home(), "~")):
                end = hide_folder(end, folder, replacement)
            message += f"\n{end}"
        return Unplayable(message)


def hide_folder(text: str, folder: PurePath, replacement: str) -> str:
    """Replace a folder in every spelling that tools use: `C:\\Users\\x`, `c:/users/x`, `/c/Users/x` and so on."""
    if not (parts := [re.escape(name) for name in folder.parts[1:]]):
        return text
    drive = re.escape(folder.drive[:1])
    start = rf"(?:{drive}:|(?:/cygdrive|/mnt)?/{drive})?" if drive else ""
    path = "".join(r"[\\/]+" + part.replace(r"\ ", r"(?:\\* |%20)") for part in parts)
    return re.sub(rf"{start}{path}(?![\w\-])", replacement, text, flags=re.IGNORECASE if drive else re.NOFLAG)
