"""Child processes that don't inherit our secrets, don't receive our Ctrl-C, and don't outlive us."""

import errno
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import psutil

from thetatune_worker.system.sandbox.confinement import Confinement, Launch, confine

if sys.platform == "linux":
    import fcntl
if sys.platform == "win32":
    from thetatune_worker.system import windows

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

    With `dies_with_parent`, Linux and Windows kill it and its descendants when this process ends, even by force.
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
        confinement: Confinement | None = None,
    ) -> None:
        self._killed = False
        self._descendants: list[psutil.Process] = []
        self._resources = ExitStack()  # kept until the program is dead
        launch = Launch(argv, cwd, child_environment() if env is None else env)
        try:
            if confinement:
                launch = confine(launch, confinement, self._resources)
            self.popen = self._start(launch, {"stdin": stdin, "stdout": stdout, "stderr": stderr}, dies_with_parent)
        except BaseException:
            self._resources.close()
            raise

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
        self._resources.close()

    if sys.platform == "win32":

        def _start(self, launch: Launch, streams: dict[str, Any], dies_with_parent: bool) -> subprocess.Popen[bytes]:
            windows.disable_error_dialogs()
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            if dies_with_parent:
                # A hidden console of its own keeps the events of ours from it. It starts suspended, so that it can
                # have no child before it is in the job.
                flags |= subprocess.CREATE_NO_WINDOW | windows.CREATE_SUSPENDED
            popen = subprocess.Popen(
                launch.argv, cwd=launch.cwd, env=launch.environment, creationflags=flags, **streams
            )
            if dies_with_parent:
                self._resources.callback(windows.JobObject(popen.pid).close)
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(popen.pid).resume()
            return popen

    else:

        def _start(self, launch: Launch, streams: dict[str, Any], dies_with_parent: bool) -> subprocess.Popen[bytes]:
            with ExitStack() as ours:
                inherited = []
                if dies_with_parent and sys.platform == "linux":
                    read_end, write_end = os.pipe()
                    ours.callback(os.close, read_end)
                    self._resources.callback(os.close, write_end)
                    inherited.append(read_end)
                try:
                    popen = subprocess.Popen(
                        launch.argv,
                        cwd=launch.cwd,
                        env=launch.environment,
                        preexec_fn=launch.before_exec,
                        pass_fds=inherited,
                        process_group=0,
                        **streams,
                    )
                except subprocess.SubprocessError:
                    raise OSError(errno.EPERM, "the system refused to confine it") from None
                for read_end in inherited:
                    _kill_group_on_close(read_end, popen.pid)
                return popen


def _kill_group_on_close(pipe: int, group: int) -> None:
    """Have the kernel send SIGKILL to the whole group when the pipe's writing end closes.

    PR_SET_PDEATHSIG won't do: it misses a wrapper script's children, and fires when the starting thread ends.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # some sandboxes lack this; game processes still clean up after their worker
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
            fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)
