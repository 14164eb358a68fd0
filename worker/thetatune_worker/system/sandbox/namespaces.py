"""Starts a build in namespaces of its own, where it sees only its own processes and every other folder is read-only.

Its /tmp is its own too, since some tools write there whatever TMPDIR says.

util-linux's `unshare` makes the namespaces and runs this module in them, which then becomes the build's program.
"""

import ctypes
import json
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NoReturn

from thetatune_worker.system.sandbox.evidence import PRIVATE_FOLDERS
from thetatune_worker.system.sandbox.readable import entries
from thetatune_worker.system.sandbox.restrictions import Restrictions, check, libc

COMMAND = (
    *("unshare", "--user", "--map-current-user", "--keep-caps", "--mount", "--pid", "--mount-proc", "--kill-child"),
    *(sys.executable, "-P", "-m", "thetatune_worker.system.sandbox.namespaces"),
)
_JOB_VARIABLE = "THETATUNE_SANDBOX_JOB"  # not an argument, which every user could read
_MS_BIND, _MS_REC = 0x1000, 0x4000
_AT_FDCWD, _AT_RECURSIVE, _MOUNT_ATTR_RDONLY, _SYS_MOUNT_SETATTR = -100, 0x8000, 1, 442


@dataclass(frozen=True)
class Job:
    argv: list[str]
    cwd: str
    environment: dict[str, str]
    readable: Sequence[str]
    writable: str

    def as_environment(self) -> dict[str, str]:
        """Return the environment for `COMMAND`. It has the worker's, since that may be how Python finds this module."""
        return {**os.environ, _JOB_VARIABLE: json.dumps(asdict(self))}

    def run(self) -> NoReturn:
        _bind(self.writable, self.writable)
        _change_mount("/", _AT_RECURSIVE, add=_MOUNT_ATTR_RDONLY)
        _change_mount(self.writable, 0, remove=_MOUNT_ATTR_RDONLY)
        private = sorted({os.path.realpath(folder) for folder in PRIVATE_FOLDERS if Path(folder).is_dir()})
        for folder in private:
            self._make_private(Path(folder))
        os.chdir(self.cwd)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, which a program would inherit
            signal.signal(number, signal.SIG_DFL)
        Restrictions([*self.readable, "/proc"], [self.writable, *private], build=True).enforce()
        os.execvpe(self.argv[0], self.argv, self.environment)

    def _make_private(self, shared: Path) -> None:
        """Put an empty folder of the build's own in its place. Of what was there, the build keeps what it may use."""
        listed = map(Path, (*self.readable, self.writable))
        used = {entry for path in listed for entry in (entries(path) if path == shared else [path])}
        handles = {}
        for path in sorted(path for path in used if shared in path.parents):
            with suppress(OSError):  # it has gone
                if not any(parent in handles for parent in path.parents):
                    handles[path] = f"/proc/self/fd/{os.open(path, os.O_PATH)}"
        _bind(tempfile.mkdtemp(prefix="tmp-", dir=self.writable), shared)
        # The folders on the way to those paths are as closed as the real ones: they can't be listed or written.
        on_the_way = {parent for path in handles for parent in path.parents if shared in parent.parents}
        tops = [folder for folder in on_the_way if folder.parent == shared]
        for folder in sorted(on_the_way):
            folder.mkdir(0o111)
            if folder in tops:
                check(libc.mount(b"tmpfs", bytes(folder), b"tmpfs", ctypes.c_ulong(0), b"mode=111"))
        for path, handle in handles.items():
            (path.mkdir if Path(handle).is_dir() else path.touch)()
            _bind(handle, path)
        for folder in tops:
            _change_mount(folder, 0, add=_MOUNT_ATTR_RDONLY)


def _bind(source: str, target: str | Path) -> None:
    check(libc.mount(os.fsencode(source), os.fsencode(target), None, ctypes.c_ulong(_MS_BIND | _MS_REC), None))


def _change_mount(path: str | Path, flags: int, *, add: int = 0, remove: int = 0) -> None:
    change, long = (ctypes.c_uint64 * 4)(add, remove, 0, 0), ctypes.c_long
    check(libc.syscall(long(_SYS_MOUNT_SETATTR), long(_AT_FDCWD), os.fsencode(path), long(flags), change, long(32)))


if __name__ == "__main__":
    job = Job(**json.loads(os.environ[_JOB_VARIABLE]))
    try:
        job.run()
    except OSError as error:
        sys.exit(f"{job.argv[0]} can't be started: {error.strerror}")
