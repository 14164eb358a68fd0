"""Works out what a run becomes when some of its results are set aside or restored, without holding its lock.

It follows the ledger as that grows, so the write that saves it has only the last few reports left to replay.
"""

import time
from collections.abc import Callable
from typing import TypeAlias

from sqlalchemy import Connection, select

from thetatune.arrays import Mask
from thetatune.stats.audit_tune import PartyId
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.playable import Changes
from thetatune_server.runs import contributions, ledger
from thetatune_server.runs.ledger import Entry
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage import schema

STEP_SECONDS = 0.1  # one read's share of the replay, after which other reads have their turn

# Which of an entry's results are to count. It is given the entry's worker too.
Selector: TypeAlias = Callable[[Entry, PartyId], Mask | bool]


class LedgerReplay:
    """A database job may be run twice, so only committed entries change this object, and `save` doesn't."""

    def __init__(self, db: Connection, run: Run, counts: Selector) -> None:
        self.run_id, self._counts, self._replayed = run.id, counts, 0
        self.left_alone: set[tuple[int, PartyId]] = set()  # each match that isn't recounted, with each of its workers
        self._workers: dict[int, PartyId] = {}
        self._reports_aside: list[int] = []
        self._reports_restored: list[int] = []
        self._split: list[tuple[Entry, Mask]] = []
        kind = kind_of(db, run)
        recounts = {each.progress.verification_id: each.recount() for each in (kind.main, *kind.matches())}
        self._recounts = {verification_id: recount for verification_id, recount in recounts.items() if recount}
        self._changes = {verification_id: Changes() for verification_id in self._recounts}
        self.main_changes = self._changes[kind.main.progress.verification_id]

    def step(self, db: Connection) -> bool:
        """Replay for a moment. Returns whether it has reached the ledger's end."""
        run, deadline = read_run(db, self.run_id), time.monotonic() + STEP_SECONDS
        for entry, memo in ledger.entries(db, run, after=self._replayed):
            self._replay(db, entry, memo)
            if time.monotonic() > deadline:
                return False
            time.sleep(0)  # let the threads that serve workers have the interpreter
        return True

    def save(self, db: Connection, run: Run, purge_id: int) -> int:
        """Catch up and write all the changes. Returns by how many the run's results have fallen."""
        for entry, memo in ledger.entries(db, run, after=self._replayed):
            self._replay(db, entry, memo)
        ledger.set_purge(db, run.id, self._reports_aside, purge_id)
        ledger.set_purge(db, run.id, self._reports_restored, None)
        for entry, counts in self._split:  # those that don't count get a row of their own
            aside, kept = entry.part(~counts), entry.part(counts)
            aside.purge_id, kept.purge_id = purge_id, None
            ledger.append(db, run, aside)
            ledger.save_entry(db, kept)
        if any(changes.net_aside for changes in self._changes.values()):
            for verification_id, recount in self._recounts.items():
                recount.save(kind_of(db, run).playable(verification_id), self._changes[verification_id])
        for worker, results in self.main_changes.net_aside.items():
            contributions.get(db, run.id, worker.worker).purged += results
        return self.main_changes.net_aside.total()

    def _replay(self, db: Connection, entry: Entry, memo: bytes) -> None:
        worker = self._worker(db, entry.worker_id)
        if (recount := self._recounts.get(entry.verification_id)) is None:
            self.left_alone.add((entry.verification_id, worker))
        elif counted := self._note_changes(entry, worker, self._counts(entry, worker)):
            recount.add(counted, worker, memo)
        self._replayed = entry.report

    def _note_changes(self, entry: Entry, worker: PartyId, counts: Mask | bool) -> Entry | None:
        """Returns the part of the entry that is to count."""
        counted_before = entry.purge_id is None
        if not isinstance(counts, bool) and counts.all() == counts.any():
            counts = bool(counts[0])
        if counts is not counted_before:
            changes, ks = self._changes[entry.verification_id], entry.unpack().ks
            if isinstance(counts, bool):
                (self._reports_restored if counts else self._reports_aside).append(entry.report)
            else:
                self._split.append((entry, counts))
                ks = ks[counts != counted_before]
            (changes.set_aside if counted_before else changes.restored).extend(ks.tolist())
            changes.net_aside[worker] += len(ks) if counted_before else -len(ks)
        if isinstance(counts, bool):
            return entry if counts else None
        return entry.part(counts)

    def _worker(self, db: Connection, worker_id: int) -> PartyId:
        if worker_id not in self._workers:
            worker, played = schema.workers.c, schema.contributions
            players = select(worker.account_id, worker.id).join(played).where(played.c.run_id == self.run_id)
            rows = db.execute(players.where(worker.id == worker_id) if self._workers else players)
            self._workers |= {row.id: PartyId(*row) for row in rows}
        return self._workers[worker_id]
