"""Child processes that get none of our secrets, none of our Ctrl-C, and don't outlive us."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeAlias

import psutil

if sys.platform == "linux":
    import fcntl

Stream: TypeAlias = int | IO[bytes] | None


def child_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.upper().startswith("THETATUNE_")}


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


class Child:
    """A program in a process group of its own.

    If it is `tethered`, Linux kills that group when this process ends, however it ends.
    """

    def __init__(
        self,
        argv: Sequence[str | Path],
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
        stdin: Stream = subprocess.DEVNULL,
        stdout: Stream = subprocess.PIPE,
        stderr: Stream = None,
        tethered: bool = True,
    ) -> None:
        self._killed = False
        self._family: list[psutil.Process] = []
        self._tether: IO[bytes] | None = None
        inherited: tuple[int, ...] = ()
        if tethered and sys.platform == "linux":
            far_end, near_end = os.pipe()
            inherited, self._tether = (far_end,), os.fdopen(near_end, "wb")
        try:
            self.popen = subprocess.Popen(
                argv,
                cwd=cwd,
                env=child_environment() if env is None else env,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                pass_fds=inherited,
                process_group=None if sys.platform == "win32" else 0,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            for far_end in inherited:
                _kill_group_on_close(far_end, self.popen.pid)
        except OSError:
            self._cut_tether()
            raise
        finally:
            for far_end in inherited:
                os.close(far_end)

    def cpu_seconds(self) -> float:
        """The CPU time of the program and all that it has started."""
        total = 0.0
        for pid in (self.popen.pid, *(process.pid for process in descendants(self.popen.pid))):
            with suppress(psutil.Error):
                total += sum(psutil.Process(pid).cpu_times()[:4])
        return total

    def note_family(self) -> None:
        """Call it before the program exits: what it has started in another group can't be traced to it afterwards."""
        if self.popen.returncode is None:
            self._family += descendants(self.popen.pid)

    def kill(self) -> None:
        """End the program and all that it has started."""
        if self._killed:
            return
        self._killed = True
        # Some wrappers put their child in another group; others leave orphans that only the group still holds.
        self.note_family()
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.kill()
        kill_all(self._family)
        self.popen.wait()
        self._cut_tether()

    def _cut_tether(self) -> None:
        if self._tether is not None:
            self._tether.close()


def _kill_group_on_close(pipe: int, group: int) -> None:
    """Have the kernel announce the pipe's end of file with SIGKILL to the whole group.

    PR_SET_PDEATHSIG would miss a wrapper script's children, and fire when the starting thread ends.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # some sandboxes lack it; game processes still clean up when their worker goes
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
            fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)
