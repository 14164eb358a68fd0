"""Temporary folders that only this user can enter, at a path that make and shells take without quotes.

Each scratch folder has a lock beside it, so that those of killed processes can be told from the others and removed.
"""

import errno
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import BaseFileLock

from thetatune_worker.system.locks import lock_if_free

_PLAIN_PATH = re.compile(r"([A-Za-z]:)?[A-Za-z0-9_./~+\-]+")


def is_plain(path: Path) -> bool:
    """Whether the path can stand unquoted in a Makefile and its recipes."""
    return _PLAIN_PATH.fullmatch(path.as_posix()) is not None


def temporary_root() -> Path:
    """Return this user's folder for temporary files, which is the same at each start. Raises OSError."""
    if sys.platform == "win32":
        # The usual temporary folder is below the user's name, which may have spaces.
        places = [tempfile.gettempdir(), os.environ.get("PROGRAMDATA", "")]
        user = hashlib.sha256(os.fsencode(Path.home())).hexdigest()[:8]
    else:
        places, user = [tempfile.gettempdir(), "/tmp", "/var/tmp"], str(os.getuid())
    for place in filter(None, places):
        with suppress(OSError):
            if is_plain(root := Path(place).resolve() / f"thetatune-{user}"):
                root.mkdir(mode=0o700, exist_ok=True)
                if _is_private(root):
                    return root
    raise OSError(errno.ENOENT, "no temporary folder is usable: set TMPDIR to a path without spaces")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make an empty folder, and remove it afterwards."""
    folder = temporary_root() / f"scratch-{uuid4().hex}"
    lock = lock_if_free(folder.with_suffix(".lock"))
    try:
        folder.mkdir()
        yield folder
    finally:
        _remove_scratch(folder, lock)


def remove_abandoned_scratch() -> None:
    """Remove the scratch folders of processes that were killed."""
    with suppress(OSError):
        for folder in temporary_root().glob("scratch-*"):
            if not folder.suffix and (lock := lock_if_free(folder.with_suffix(".lock"))):
                _remove_scratch(folder, lock)


def remove_folder(folder: Path) -> None:
    """Remove as much as can be, including what git and Go leave read-only."""
    with suppress(RecursionError):  # a program nested its folders a thousand deep
        for parent, folders, files in os.walk(folder):
            for path in (Path(parent, name) for name in folders + files):
                with suppress(OSError):
                    if not path.is_symlink() and not os.access(path, os.R_OK | os.W_OK):
                        path.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _remove_scratch(folder: Path, lock: BaseFileLock | None) -> None:
    remove_folder(folder)
    if lock:
        lock.release()
    with suppress(OSError):
        folder.with_suffix(".lock").unlink()


def _is_private(folder: Path) -> bool:
    """Another user could have made the folder first, or a link in its place."""
    state = folder.lstat()
    if sys.platform == "win32":
        return stat.S_ISDIR(state.st_mode)
    return stat.S_ISDIR(state.st_mode) and state.st_uid == os.getuid() and not state.st_mode & 0o077
