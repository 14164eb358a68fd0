"""Results on disk until the server has them, so that they outlive the worker.

Each worker on a machine locks a numbered seat, which is a folder with one journal for each lease that it holds.
A worker that starts takes over the journals of all seats that nobody has locked. Should the server have
another database by then, it refuses their results: a pair's id is random, so it matches no pair there.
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
class Leftover:
    """A lease that an earlier worker didn't settle. Some of its results may have been sent: repeats are harmless."""

    ticket: LeaseRef
    reports: list[Report]
    journal: Path


class Outbox:
    """Trouble with the disk costs only the journals: it is said once, and the worker goes on."""

    def __init__(self, folder: Path, server: str, token: str, say: Callable[[str], None]) -> None:
        self._root = folder / _digest(server)
        self._prefix = _digest(token)  # only the token that took a lease may speak of it
        self._say = say
        self._seat: Path | None = None
        self._lock: BaseFileLock | None = None
        self._warned = False
        self.seat_name = re.sub(r"[^\w\-]", "", socket.gethostname().partition(".")[0])[:64] or "worker"
        self.leftovers: list[Leftover] = []
        try:
            self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
            with waiting_lock(self._root / "seating.lock"):
                seat = self._take_a_seat()
                self._take_over_journals(seat)
            self.leftovers = self._read_journals(seat)
        except OSError as error:
            self._warn(error)

    def close(self) -> None:
        if self._lock:
            self._lock.release()

    def open_journal(self, ticket: LeaseRef) -> Path | None:
        journal = self._seat and self._seat / f"{self._prefix}-{uuid4().hex}.jsonl"
        self.append(journal, ticket)
        return journal

    def append(self, journal: Path | None, entry: BaseModel) -> None:
        """Not synced: a power cut loses the last few results, whose pairs the server then hands out again."""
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

    def _take_a_seat(self) -> Path:
        host = self.seat_name
        for number in count(1):
            self.seat_name = host if number == 1 else f"{host}-{number}"
            seat = self._root / self.seat_name
            seat.mkdir(exist_ok=True)
            if lock := lock_if_free(seat / "lock"):
                break
        self._seat, self._lock = seat, lock
        return seat

    def _take_over_journals(self, seat: Path) -> None:
        for other in {journal.parent for journal in self._root.glob(f"*/{self._prefix}-*")} - {seat}:
            if lock := lock_if_free(other / "lock"):
                for journal in list(other.glob(f"{self._prefix}-*")):
                    journal.rename(seat / journal.name)
                lock.release()

    def _read_journals(self, seat: Path) -> list[Leftover]:
        leftovers = []
        for journal in sorted(seat.glob(f"{self._prefix}-*"), key=os.path.getmtime):
            first, *lines = journal.read_bytes().split(b"\n")
            try:
                ticket = LeaseRef.model_validate_json(first)
            except ValidationError:
                self.discard(journal)
                continue
            reports = []
            for line in lines:
                with suppress(ValidationError):  # the last line may be cut short
                    reports.append(Report.model_validate_json(line))
            leftovers.append(Leftover(ticket, reports, journal))
        return leftovers

    def _warn(self, error: OSError) -> None:
        if not self._warned:
            self._warned = True
            self._say(f"Can't write to {self._root}: {error.strerror}. Unsent results are kept in memory only.")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
