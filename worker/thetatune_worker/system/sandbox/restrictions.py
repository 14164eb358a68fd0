"""Restricts a process for good: its files and signals by Landlock, its system calls by seccomp, and root's powers."""

import ctypes
import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from landlockpy import AccessFS, AccessNet, Ruleset, Scope

from thetatune_worker.system.sandbox.system_calls import system_call_filter

_READ_FILE = AccessFS.READ_FILE | AccessFS.EXECUTE
_READ_FOLDER = _READ_FILE | AccessFS.READ_DIR
_WRITE_FILE = AccessFS.READ_FILE | AccessFS.WRITE_FILE | AccessFS.TRUNCATE
_WRITE_FOLDER = ~(AccessFS.MAKE_CHAR | AccessFS.MAKE_BLOCK | AccessFS.IOCTL_DEV)
_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")
_CAPABILITY_VERSION = 0x20080522

libc = ctypes.CDLL(None, use_errno=True)
_capset = libc.capset  # looked up here, since the dynamic linker's lock may be held at a fork


class Restrictions:
    """Prepared in the parent, so that `enforce` takes no lock and is safe between fork and exec."""

    def __init__(self, readable: Iterable[str], writable: Iterable[str], *, build: bool) -> None:
        self._filter = system_call_filter(build)
        self._ruleset = Ruleset(
            handled_net=AccessNet.NONE if build else None, scoped=Scope.SIGNAL | Scope.ABSTRACT_UNIX_SOCKET
        )
        for folder in writable:
            self._ruleset.allow_path(folder, _WRITE_FOLDER)
        for path in readable:
            with suppress(OSError):  # it has gone, or the worker can't reach it either
                self._ruleset.allow_path(path, _READ_FOLDER if stat.S_ISDIR(os.stat(path).st_mode) else _READ_FILE)  # noqa: PTH116
        for path, access in [("/etc", AccessFS.READ_DIR), *((device, _WRITE_FILE) for device in _DEVICES)]:
            with suppress(OSError):
                self._ruleset.allow_path(path, access)

    def enforce(self) -> None:
        """Restrict the calling process, which must have one thread, and all that it starts."""
        with suppress(OSError):
            self._ruleset.allow_path("/proc/self", _READ_FOLDER)
            if stat.S_ISREG(os.fstat(1).st_mode):  # its log, which scripts open again as /dev/stdout or /dev/stderr
                self._ruleset.allow_path("/proc/self/fd/1", _WRITE_FILE)
        self._ruleset.restrict()  # also sets no_new_privs, so that no later exec brings a capability back
        check(_capset((ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()))
        if self._filter:
            self._filter.load()

    def close(self) -> None:
        self._ruleset.close()


def check(result: int) -> None:
    """Raise the error of a call to libc that failed."""
    if result < 0:
        raise OSError(number := ctypes.get_errno(), os.strerror(number))
