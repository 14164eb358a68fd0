"""Keeps results on disk until the server acknowledges them, so that they survive the worker's death.

Each worker on a machine locks a folder of its own, named HOST, HOST-2 and so on. The folder has one journal for each
lease that the worker holds: a line with the lease's ids, then a line for each result.

A starting worker takes over its token's journals from every folder that isn't locked. If the server has a different
database by then, it refuses those results, because pair ids are random and match none of its pairs.
"""

import hashlib
import os
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from uuid import uuid4

from filelock import BaseFileLock
from pydantic import BaseModel, ValidationError

from thetatune.protocol.leases import Report
from thetatune_worker.client.api import LeaseRef
from thetatune_worker.system.locks import lock_if_free, waiting_lock


@dataclass(frozen=True)
class RecoveredLease:
    """A lease from an earlier worker's journal. Some of its results may have been sent, but repeats are harmless."""

    ref: LeaseRef
    reports: list[Report]
    journal: Path


class Outbox:
    """If the disk fails, the outbox warns once and the worker goes on without journals."""

    def __init__(self, folder: Path, server: str, token: str, say: Callable[[str], None]) -> None:
        self._root = folder / _digest(server)
        self._prefix = _digest(token)  # only the token that took a lease may report on it
        self._say = say
        self._own_folder: Path | None = None
        self._lock: BaseFileLock | None = None
        self._warned = False
        self.worker_name = re.sub(r"[^\w\-]", "", socket.gethostname().partition(".")[0])[:64] or "worker"
        self.recovered_leases: list[RecoveredLease] = []
        try:
            self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Workers of other versions share the folder, so this lock's name must not change.
            with waiting_lock(self._root / "seating.lock"):
                own_folder = self._lock_own_folder()
                self._take_over_journals(own_folder)
            self.recovered_leases = self._read_journals(own_folder)
        except OSError as error:
            self._warn(error)

    def close(self) -> None:
        if self._lock:
            self._lock.release()

    def open_journal(self, ref: LeaseRef) -> Path | None:
        journal = self._own_folder and self._own_folder / f"{self._prefix}-{uuid4().hex}.jsonl"
        self.append(journal, ref)
        return journal

    def append(self, journal: Path | None, entry: BaseModel) -> None:
        """Append without fsync. A power cut loses the last few results, and the server leases those pairs again."""
        try:
            if journal:
                with journal.open("ab", buffering=0) as file:
                    file.write(entry.model_dump_json().encode() + b"\n")
        except OSError as error:
            self._warn(error)

    def discard(self, journal: Path | None) -> None:
        if journal:
            with suppress(OSError):
                journal.unlink()

    def _lock_own_folder(self) -> Path:
        host = self.worker_name
        for number in count(1):
            self.worker_name = host if number == 1 else f"{host}-{number}"
            own_folder = self._root / self.worker_name
            own_folder.mkdir(exist_ok=True)
            if lock := lock_if_free(own_folder / "lock"):
                break
        self._own_folder, self._lock = own_folder, lock
        return own_folder

    def _take_over_journals(self, own_folder: Path) -> None:
        for other in {journal.parent for journal in self._root.glob(f"*/{self._prefix}-*")} - {own_folder}:
            if lock := lock_if_free(other / "lock"):
                for journal in list(other.glob(f"{self._prefix}-*")):
                    journal.rename(own_folder / journal.name)
                lock.release()

    def _read_journals(self, own_folder: Path) -> list[RecoveredLease]:
        recovered_leases = []
        for journal in sorted(own_folder.glob(f"{self._prefix}-*"), key=os.path.getmtime):
            first, *lines = journal.read_bytes().split(b"\n")
            try:
                ref = LeaseRef.model_validate_json(first)
            except ValidationError:
                self.discard(journal)
                continue
            reports = []
            for line in lines:
                with suppress(ValidationError):  # the last line may be cut short
                    reports.append(Report.model_validate_json(line))
            recovered_leases.append(RecoveredLease(ref, reports, journal))
        return recovered_leases

    def _warn(self, error: OSError) -> None:
        if not self._warned:
            self._warned = True
            self._say(f"Can't write to {self._root}: {error.strerror}. Unsent results are kept in memory only.")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
