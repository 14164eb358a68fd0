"""File locks between the workers of one machine. The system frees them when a worker dies."""

from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


def waiting_lock(path: Path) -> BaseFileLock:
    return FileLock(path, thread_local=False)


def lock_if_free(path: Path) -> BaseFileLock | None:
    lock = waiting_lock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return lock
