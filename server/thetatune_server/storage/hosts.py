"""Keeps a SQLite file to one host at a time.

SQLite's processes coordinate through shared memory, so two hosts that open one file on a network file system corrupt
it. File locks may not reach across hosts either. So each user of the file keeps an empty marker beside it, named after
its host, and touches it regularly.
"""

import hashlib
import logging
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, unquote

import psutil

from thetatune.errors import ThetatuneError
from thetatune_server.storage.connections import parse_url

TOUCH_SECONDS = 10.0
STALE_SECONDS = 60.0
_NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "afpfs", "9p", "sshfs", "webdav", "davfs", "s3fs", "gcsfuse", "rclone"),
    *("lustre", "gpfs", "beegfs", "ceph", "glusterfs", "panfs", "wekafs", "gfs2", "ocfs2"),
)

log = logging.getLogger("thetatune.database")


@contextmanager
def one_host_only(database_url: str) -> Iterator[None]:
    """Raise if another host is using this SQLite file, and keep other hosts out until the block ends."""
    url = parse_url(database_url)
    if url.drivername != "sqlite":
        yield
        return
    path = Path(url.database or "").resolve()
    with ExitStack() as stack:
        try:  # mark first and look afterwards, so that two hosts that start together can't both miss the other
            now = stack.enter_context(_marked(path))
        except OSError:  # a folder that is missing, which SQLite reports, or read-only, as a backup's may be
            now = time.time()
        _refuse_if_used_elsewhere(path, now)
        yield


def warn_of_network_file_system(database_url: str) -> None:
    url = parse_url(database_url)
    if url.drivername == "sqlite" and (kind := _network_file_system(Path(url.database or "").resolve())):
        advice = "Give --data a folder on a local disk, or use PostgreSQL."
        log.warning(
            "%s is on a network file system (%s), where SQLite is slow and unsafe. %s", url.database, kind, advice
        )


def _network_file_system(path: Path) -> str | None:
    if path.drive.startswith("\\\\") and not path.drive.endswith(":"):  # `resolve` gives a mapped drive as a share too
        return "a Windows share"
    try:
        mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    except OSError:
        return None
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)  # a later mount hides others
    kind = nearest.fstype.removeprefix("fuse.") if nearest else ""
    return kind if kind.startswith(_NETWORK_FILE_SYSTEMS) else None


@contextmanager
def _marked(path: Path) -> Iterator[float]:
    """Yields the time by the file system's clock, which is the one that other hosts' markers are stamped with."""
    name = f"{_prefix(path)}{quote(socket.gethostname(), safe='')[:100]}+{_kernel_id()}+{secrets.token_hex(4)}"
    marker, ended = path.parent / name, threading.Event()

    def keep_fresh() -> None:
        while not ended.wait(TOUCH_SECONDS):
            with suppress(OSError):
                marker.touch()

    toucher = threading.Thread(target=keep_fresh, name="marker", daemon=True)
    try:
        with marker.open("xb") as file:
            _try_lock(file.fileno())
            toucher.start()
            try:
                yield os.fstat(file.fileno()).st_mtime
            finally:
                ended.set()
                toucher.join()
    finally:
        with suppress(OSError):
            marker.unlink()


def _refuse_if_used_elsewhere(path: Path, now: float) -> None:
    markers = []
    with suppress(OSError):
        markers = [entry for entry in path.parent.iterdir() if entry.name.startswith(_prefix(path))]
    for marker in markers:
        host, _, rest = marker.name.removeprefix(_prefix(path)).partition("+")
        here = host == quote(socket.gethostname(), safe="")[:100]
        with suppress(OSError):
            with marker.open("rb+" if os.access(marker, os.W_OK) else "rb") as file:  # opening beats NFS's cache
                stale = now - os.fstat(file.fileno()).st_mtime > STALE_SECONDS
                # A container that was killed had another host name, but on one kernel its lock shows that it is gone.
                dead = not here and bool(_kernel_id()) and rest.startswith(_kernel_id()) and _try_lock(file.fileno())
            if stale or dead:
                marker.unlink()
            elif not here:
                raise ThetatuneError(
                    f"{path} is in use on the host {unquote(host)}, and two hosts would corrupt it. Run this there, or "
                    f"give that server's address with --server. If it has crashed, wait {STALE_SECONDS:.0f} s."
                )


def _prefix(path: Path) -> str:
    return f".{path.name}.in-use-on."


def _kernel_id() -> str:
    """The same in all of a Linux machine's containers, until it reboots. Empty on other systems."""
    try:
        return hashlib.sha256(Path("/proc/sys/kernel/random/boot_id").read_bytes()).hexdigest()[:8]
    except OSError:
        return ""


def _try_lock(descriptor: int) -> bool:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False
