"""The cores and memory that this process may really use, in a container or a cluster job too."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

if sys.platform == "win32":
    from thetatune_worker.system import windows

_MB = 2**20
_ENGINE_MB = 48  # an engine without its hash table
_GAME_PROCESS_MB = 24
_USUAL_HASH_MB = 16


def usable_cores(root: Path = Path("/")) -> int:
    """Return the least of the CPU affinity, the cgroup's quota and the Slurm allocation."""
    cores = _cores_in_affinity() or os.cpu_count() or 1
    allocation = _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE") or math.inf
    # A quota is rounded down, since a throttled engine loses on time.
    return max(1, int(min(cores, allocation, *_cpu_quotas(root))))


def usable_memory_mb(root: Path = Path("/")) -> int:
    """Return the least of the machine's memory, the cgroup's limit and the Slurm allocation."""
    limits = [psutil.virtual_memory().total // _MB]
    for folder in _cgroup_folders(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [limit // _MB for limit in _numbers(folder / name)]
    if allocation := _setting("SLURM_MEM_PER_NODE") or _setting("SLURM_MEM_PER_CPU") * usable_cores(root):
        limits.append(allocation)
    return int(min(limits))


def games_at_once(threads: int = 1, hash_mb: int = 0, cores: int | None = None, memory_mb: int | None = None) -> int:
    """Return how many games fit in the cores and memory. A game has two engines, but only one thinks at a time."""
    game_mb = 2 * (_ENGINE_MB + (hash_mb or _USUAL_HASH_MB)) + _GAME_PROCESS_MB
    return max(1, min((cores or usable_cores()) // threads, (memory_mb or usable_memory_mb()) // game_mb))


def _cores_in_affinity() -> int | None:
    if sys.platform == "win32":
        return windows.cores_in_affinity()
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None


def _setting(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _cpu_quotas(root: Path) -> Iterator[float]:
    for folder in _cgroup_folders(root, "cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or version_1:
            case [quota, period]:
                yield quota / period


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of our cgroup and its ancestors, in cgroup v1 or v2. A limit on any of them applies to us."""
    groups: dict[str, PurePosixPath] = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        if found := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            groups |= dict.fromkeys(found[1].split(","), PurePosixPath(found[2]))
    for line in _text(root / "proc/self/mountinfo").splitlines():
        if not (found := re.fullmatch(r"(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)", line)):
            continue
        top, mount_point, kind, controllers = found.groups()
        if kind == "cgroup" and controller not in controllers.split(","):
            continue
        if (group := groups.get("" if kind == "cgroup2" else controller)) is not None:
            # A container sees only its own part of the tree, mounted as if it were the whole.
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (root / mount_point / folder for folder in (below, *below.parents))


def _numbers(path: Path) -> list[int]:
    """Return a file's positive numbers. "max" and -1, which mean no limit, are left out."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
