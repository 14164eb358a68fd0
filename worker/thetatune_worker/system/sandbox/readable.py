"""Chooses the files and folders that a confined program may read. Landlock only allows, so exceptions are cut out."""

import os
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_SOFTWARE = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/opt", "/snap", "/nix/store", "/gnu/store")
# Not all of /proc, which has every process's command line, and so perhaps the worker's token.
_HARDWARE = (
    *("/sys/devices/system", "/sys/kernel/mm", "/sys/fs/cgroup", "/proc/sys/vm"),
    *("/proc/cpuinfo", "/proc/meminfo", "/proc/stat", "/proc/loadavg", "/proc/version", "/proc/filesystems"),
)
_NAME_SERVERS = "/etc/resolv.conf"  # often a link into /run


def system_paths() -> list[Path]:
    """Return the system's folders. Of /etc, take only what every user may read, since the worker may be root."""
    return [*map(Path, (*_SOFTWARE, *_HARDWARE, _NAME_SERVERS)), *public_parts(Path("/etc"))]


def public_parts(path: Path) -> list[Path]:
    """Return the fewest paths that cover what every user may read at or below `path`."""
    try:
        mode = path.lstat().st_mode
        if not mode & stat.S_IROTH or (stat.S_ISDIR(mode) and not mode & stat.S_IXOTH):
            return []
        if not stat.S_ISDIR(mode):
            return [path]
        inside = entries(path)
    except OSError:
        return []
    parts = [part for entry in inside for part in public_parts(entry)]
    return [path] if parts == inside else parts


def without(paths: Iterable[Path], private: Collection[Path]) -> Iterator[Path]:
    """Yield paths that cover `paths`, except for the `private` folders that lie inside them."""
    hidden = [_real(folder) for folder in private]
    for path in map(_real, paths):
        if not any(folder != path and folder.is_relative_to(path) for folder in hidden):
            yield path
            continue
        with suppress(OSError):
            yield from without([entry for entry in entries(path) if entry not in hidden], hidden)


def entries(folder: Path) -> list[Path]:
    """Links are left out: what they lead to is allowed or not in its own place."""
    with os.scandir(folder) as found:
        return [Path(entry) for entry in found if not entry.is_symlink()]


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `Path.resolve` raises for a loop of links
