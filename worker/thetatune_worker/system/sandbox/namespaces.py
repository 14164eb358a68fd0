"""Starts a build in namespaces of its own, where it sees only its own processes and every other folder is read-only.

util-linux's `unshare` makes the namespaces and runs this module in them, which then becomes the build's program.
"""

import ctypes
import json
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NoReturn

from thetatune_worker.system.sandbox.restrictions import Restrictions, check, libc

COMMAND = (
    *("unshare", "--user", "--map-current-user", "--keep-caps", "--mount", "--pid", "--mount-proc", "--kill-child"),
    *(sys.executable, "-P", "-m", "thetatune_worker.system.sandbox.namespaces"),
)
_JOB_VARIABLE = "THETATUNE_SANDBOX_JOB"  # not an argument, which every user could read
_MS_BIND, _AT_FDCWD, _AT_RECURSIVE, _MOUNT_ATTR_RDONLY, _SYS_MOUNT_SETATTR = 0x1000, -100, 0x8000, 1, 442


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
        folder = os.fsencode(self.writable)
        check(libc.mount(folder, folder, None, ctypes.c_ulong(_MS_BIND), None))
        _change_mount(b"/", _AT_RECURSIVE, add=_MOUNT_ATTR_RDONLY)
        _change_mount(folder, 0, remove=_MOUNT_ATTR_RDONLY)
        os.chdir(self.cwd)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, which a program would inherit
            signal.signal(number, signal.SIG_DFL)
        Restrictions([*self.readable, "/proc"], self.writable, build=True).enforce()
        os.execvpe(self.argv[0], self.argv, self.environment)


def _change_mount(path: bytes, flags: int, *, add: int = 0, remove: int = 0) -> None:
    change, long = (ctypes.c_uint64 * 4)(add, remove, 0, 0), ctypes.c_long
    check(libc.syscall(long(_SYS_MOUNT_SETATTR), long(_AT_FDCWD), path, long(flags), change, long(32)))


if __name__ == "__main__":
    job = Job(**json.loads(os.environ[_JOB_VARIABLE]))
    try:
        job.run()
    except OSError as error:
        sys.exit(f"{job.argv[0]} can't be started: {error.strerror}")
