"""Child processes that don't inherit our secrets, don't receive our Ctrl-C, and don't outlive us."""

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


class ChildProcess:
    """A program in a process group of its own.

    With `dies_with_parent`, Linux kills that group when this process ends, even by SIGKILL.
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
        dies_with_parent: bool = True,
    ) -> None:
        self._killed = False
        self._descendants: list[psutil.Process] = []
        self._kill_pipe: IO[bytes] | None = None
        inherited: tuple[int, ...] = ()
        if dies_with_parent and sys.platform == "linux":
            read_end, write_end = os.pipe()
            inherited, self._kill_pipe = (read_end,), os.fdopen(write_end, "wb")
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
            for read_end in inherited:
                _kill_group_on_close(read_end, self.popen.pid)
        except OSError:
            self._close_kill_pipe()
            raise
        finally:
            for read_end in inherited:
                os.close(read_end)

    def cpu_seconds(self) -> float:
        """Return the CPU time of the program and its descendants."""
        total = 0.0
        for pid in (self.popen.pid, *(process.pid for process in descendants(self.popen.pid))):
            with suppress(psutil.Error):
                total += sum(psutil.Process(pid).cpu_times()[:4])
        return total

    def record_descendants(self) -> None:
        """Call this before the program exits. Afterwards, descendants in other process groups can't be traced to it."""
        if self.popen.returncode is None:
            self._descendants += descendants(self.popen.pid)

    def kill(self) -> None:
        """Kill the program and its descendants."""
        if self._killed:
            return
        self._killed = True
        # Kill both the group and the descendants: some wrappers put their child in another group, and others leave
        # orphans that can be found only through the group.
        self.record_descendants()
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.kill()
        kill_all(self._descendants)
        self.popen.wait()
        self._close_kill_pipe()

    def _close_kill_pipe(self) -> None:
        if self._kill_pipe is not None:
            self._kill_pipe.close()


def _kill_group_on_close(pipe: int, group: int) -> None:
    """Have the kernel send SIGKILL to the whole group when the pipe's writing end closes.

    PR_SET_PDEATHSIG won't do: it misses a wrapper script's children, and fires when the starting thread ends.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # some sandboxes lack this; game processes still clean up after their worker
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
            fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)
