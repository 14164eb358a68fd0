"""Downloads and builds, kept between runs and shared by the workers of a machine.

    KEY/             an entry: one file, and a file `sha256` with its hash, touched at each use
    KEY.making/      the folder in which a worker is downloading or building the entry
    KEY.lock         locked while the entry is made, checked or evicted
    KEY.….pin        a use lock: each worker that uses the entry holds one, which prevents eviction

Nothing else in the folder is touched.
"""

import hashlib
import os
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from uuid import uuid4

from filelock import BaseFileLock

from thetatune_worker.errors import Stopped, Unplayable
from thetatune_worker.system.locks import lock_if_free
from thetatune_worker.system.scratch import remove_folder

MB = 2**20
_ENTRY = re.compile(r"(?P<key>thetatune-[0-9a-f]{32})(?P<unfinished>\.making)?")


class ArtifactCache:
    def __init__(self, folder: Path, megabytes: int, stopping: threading.Event) -> None:
        self.limit = megabytes * MB
        self._folder = folder.absolute()
        self._stopping = stopping

    def obtain(self, identity: str, name: str, make: Callable[[Path], Path], cache_locks: ExitStack) -> Path:
        """Return the cached file for `identity`. It can't be evicted until `cache_locks` is closed.

        If the file is missing or damaged, `make` is called with an empty folder, and returns the file that it made
        there.
        """
        key = f"thetatune-{hashlib.sha256(identity.encode()).hexdigest()[:32]}"
        entry = self._folder / key
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = self._wait_for(key)
        try:
            if not _intact(entry / name):
                self._make(entry / name, make)
            (entry / "sha256").touch()
            use_lock = self._folder / f"{key}.{uuid4().hex}.pin"
            cache_locks.callback(_remove_use_lock, use_lock, lock_if_free(use_lock))
        finally:
            lock.release()
        self._evict()
        return entry / name

    def _wait_for(self, key: str) -> BaseFileLock:
        while not (lock := lock_if_free(self._folder / f"{key}.lock")):
            if self._stopping.wait(0.2):
                raise Stopped
        return lock

    def _make(self, file: Path, make: Callable[[Path], Path]) -> None:
        work_folder = file.parent.with_suffix(".making")
        remove_folder(file.parent)
        remove_folder(work_folder)
        work_folder.mkdir()
        try:
            made = make(work_folder)
            if made.stat().st_size > self.limit:
                raise Unplayable(f"The engine is larger than this worker's cache of {self.limit // MB:,} MB.")
            file.parent.mkdir()
            made.rename(file)
            file.with_name("sha256").write_text(file_sha256(file))
        finally:
            remove_folder(work_folder)

    def _evict(self) -> None:
        """Remove what killed workers left unfinished, then the least recently used entries until the rest fit."""
        entries = [(found, path) for path in self._folder.iterdir() if (found := _ENTRY.fullmatch(path.name))]
        sizes = {path: folder_size(path) for found, path in entries if not found["unfinished"]}
        for found, path in sorted(entries, key=lambda entry: _last_used(entry[1])):
            should_evict = found["unfinished"] or sum(sizes.values()) > self.limit
            if should_evict and (lock := lock_if_free(self._folder / f"{found['key']}.lock")):
                try:
                    if found["unfinished"] or not self._in_use(found["key"]):
                        remove_folder(path)
                        sizes.pop(path, None)
                finally:
                    lock.release()

    def _in_use(self, key: str) -> bool:
        for use_lock in self._folder.glob(f"{key}.*.pin"):
            if not (lock := lock_if_free(use_lock)):
                return True
            _remove_use_lock(use_lock, lock)
        return False


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folder_size(folder: Path) -> int:
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # files come and go during a build
                size += Path(parent, name).lstat().st_size
    return size


def _intact(file: Path) -> bool:
    try:
        return file.with_name("sha256").read_bytes() == file_sha256(file).encode()
    except OSError:
        return False


def _last_used(entry: Path) -> float:
    try:
        return (entry / "sha256").stat().st_mtime
    except OSError:
        return 0.0


def _remove_use_lock(use_lock: Path, lock: BaseFileLock | None) -> None:
    if lock:
        lock.release()
    with suppress(OSError):
        use_lock.unlink()
