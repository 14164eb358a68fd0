"""Runs git, make and benches without a shell, within limits on time and disk."""

import os
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from thetatune_worker.errors import Stopped
from thetatune_worker.provisioning.cache import MB, folder_size
from thetatune_worker.system.child_processes import ChildProcess
from thetatune_worker.system.sandbox.confinement import Confinement

_KEPT_BYTES = 64 * 1024
_SIZE_CHECK_SECONDS = 1.0


class ProgramFailed(Exception):
    """Its message completes the sentence "The program …"."""


class TooSlow(ProgramFailed):
    pass


class TooLarge(ProgramFailed):
    pass


@dataclass(frozen=True)
class ResourceLimits:
    """The time and disk that all the programs of one job may use together."""

    seconds: float
    folder: Path  # where the job works, and where its output is kept
    size: int
    stopping: threading.Event
    started: float

    def check_time(self) -> None:
        if self.stopping.is_set():
            raise Stopped
        if time.monotonic() > self.started + self.seconds:
            raise TooSlow(f"took more than {self.seconds:,.0f} s")

    def check_size(self) -> None:
        if folder_size(self.folder) > self.size:
            raise TooLarge(f"took more than {self.size // MB:,} MB of disk")


class Program:
    """A running program. Leaving its `with` block kills it and its descendants."""

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        cwd: Path | None,
        environment: Mapping[str, str] | None = None,
        *,
        confinement: Confinement | None = None,
    ) -> None:
        with log.open("wb") as output:
            try:
                self._child = ChildProcess(
                    command, cwd=cwd, env=environment, stdout=output, stderr=subprocess.STDOUT, confinement=confinement
                )
            except OSError as error:
                raise ProgramFailed(f"can't be started ({error.strerror})") from None

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()

    def wait(self, limits: ResourceLimits) -> int:
        """Wait for the program to end, and return its exit status."""
        next_size_check = time.monotonic() + _SIZE_CHECK_SECONDS
        while True:
            try:
                status = self._child.popen.wait(0.05)
            except subprocess.TimeoutExpired:
                limits.check_time()
                if time.monotonic() > next_size_check:
                    limits.check_size()
                    next_size_check = time.monotonic() + _SIZE_CHECK_SECONDS
            else:
                limits.check_size()
                return status


def log_tail(log: Path, lines: int | None = 30) -> str:
    with log.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _KEPT_BYTES))
        kept = file.read().decode(errors="replace").strip().splitlines()
    return "\n".join(kept[-lines:] if lines else kept)
