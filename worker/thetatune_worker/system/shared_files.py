"""Appends to a file that other processes append to as well.

Append mode isn't enough. On Windows it is a seek and then a write, and over NFS each machine has its own idea of where
the file ends. So each writer locks the file itself, which leaves no lock file beside it.
"""

import errno
import sys
import time
from contextlib import suppress
from io import FileIO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_LOCK_SECONDS = 5.0  # then write anyway, since the lock's holder may be suspended
_RETRY_SECONDS = 0.002
_LOCKED_BYTE = 2**40  # past the end of any real file, because on Windows a lock keeps readers out too


def append_whole(file: FileIO, data: bytes) -> None:
    """`file` must be open in append mode, without a buffer."""
    locked = _lock(file)
    try:
        unwritten = memoryview(data)
        while unwritten:
            unwritten = unwritten[file.write(unwritten) :]
    finally:
        if locked:
            with suppress(OSError):
                _set_lock(file, held=False)


def _lock(file: FileIO) -> bool:
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        try:
            _set_lock(file, held=True)
        except OSError as error:
            if not _is_held_by_another(error):  # a pipe, or a file system without locks
                break
            time.sleep(_RETRY_SECONDS)
        else:
            return True
    return False


def _is_held_by_another(error: OSError) -> bool:
    if sys.platform == "win32":  # Windows says EACCES, but Wine sets no errno at all
        return error.errno not in (errno.EINVAL, errno.ESPIPE, errno.EBADF)
    return error.errno in (errno.EACCES, errno.EAGAIN)


def _set_lock(file: FileIO, held: bool) -> None:
    if sys.platform == "win32":
        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
    else:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)
