"""Works out what a run becomes when some of its results are set aside or restored, without holding its lock.

It follows the ledger as that grows, so the write that saves it has only the last few reports left to replay.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from sqlalchemy import Connection, bindparam, select

from thetatune.arrays import Integers, Mask
from thetatune.stats.audit import report_totals
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.match import Tally
from thetatune_server.audits import matches
from thetatune_server.audits.tunes import Retotal
from thetatune_server.matches import match_counts, verifications
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs import history, ledger, open_pairs
from thetatune_server.runs.ledger import Entry, Results
from thetatune_server.runs.pair_set import TUNE, PairSet, pack_tally
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import contributions, workers

STEP_SECONDS = 0.1  # one read's share of the replay, after which other reads have their turn

# Which of an entry's results are to count. It is given the entry's worker too.
Selector: TypeAlias = Callable[[Entry, PartyId], Mask | bool]

_own = contributions.c
_SAVE_FIGURES = Prepared(
    contributions.update()
    .where(matches_param(_own.run_id), matches_param(_own.worker_id))
    .values(
        {name: bindparam(name) for name in ("pairs", "counts", "totals")}
        | {"purged": _own.purged + bindparam("aside")}
        | {"verification_pairs": _own.verification_pairs - bindparam("aside_in_match")}
    )
)


@dataclass
class _Changes:
    """What changes in the tune, or in a match."""

    set_aside: list[Integers] = field(default_factory=list)  # k's
    restored: list[Integers] = field(default_factory=list)
    net_aside: Counter[int] = field(default_factory=Counter)  # by worker


class LedgerReplay:
    """It covers the tune and its check, or a test's match. A verification's results are left as they are.

    A database job may be run twice, so only committed entries change this object, and `save` doesn't.
    """

    def __init__(self, db: Connection, run: Run, counts: Selector) -> None:
        self.run_id, self._counts, self._replayed = run.id, counts, 0
        self.verified: set[tuple[int, PartyId]] = set()  # each verification's id, with each worker that played it
        self._workers: dict[int, PartyId] = {}
        self._tune, self._match = _Changes(), _Changes()
        self._reports_aside: list[int] = []
        self._reports_restored: list[int] = []
        self._split: list[tuple[Entry, Mask]] = []
        self._tallies: defaultdict[int, Tally] = defaultdict(Tally)  # by worker, in the tune
        self._match_id = match.id if (match := _purgeable_match(db, run)) else None
        self._match_packed, self._match_keys = bytearray(), bytearray()  # all its results, and their `pair_keys`
        self._match_results: defaultdict[int, bytearray] = defaultdict(bytearray)  # by worker
        self._rebuild = None if run.is_test else history.Rebuild(db, run)
        self._retotal = Retotal(self._rebuild.optimiser.space.names if self._rebuild else ())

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
        """Catch up and write all the changes, but for the locked run's own row.

        Returns by how many the tune's results, or the test's, have fallen.
        """
        for entry, memo in ledger.entries(db, run, after=self._replayed):
            self._replay(db, entry, memo)
        ledger.set_purge(db, run.id, self._reports_aside, purge_id)
        ledger.set_purge(db, run.id, self._reports_restored, None)
        for entry, counts in self._split:  # those that don't count get a row of their own
            aside, kept = entry.part(~counts), entry.part(counts)
            aside.purge_id, kept.purge_id = purge_id, None
            ledger.append(db, run, aside)
            ledger.save_entry(db, kept)
        if self._rebuild and self.changes_tune:
            self._save_tune(db, run, self._rebuild)
        if (match := _purgeable_match(db, run)) and (self._match.net_aside or self.changes_tune):
            self._save_match(db, run, match)
        main = self._match if run.is_test else self._tune
        for worker_id in self._tune.net_aside.keys() | self._match.net_aside.keys():
            tally = self._results_in_match(worker_id).tally if run.is_test else self._tallies[worker_id]
            figures = {
                "pairs": 0 if run.is_test else tally.pairs,
                "counts": pack_tally(tally),
                "totals": self._retotal.packed(self._workers[worker_id]),
                "aside": main.net_aside[worker_id],
                "aside_in_match": self._match.net_aside[worker_id],
            }
            _SAVE_FIGURES.run(db, {"run_id": run.id, "worker_id": worker_id, **figures})
        return main.net_aside.total()

    @property
    def changes_tune(self) -> bool:
        return bool(self._tune.net_aside)

    def _replay(self, db: Connection, entry: Entry, memo: bytes) -> None:
        worker = self._worker(db, entry.worker_id)
        if entry.verification_id not in (TUNE, self._match_id):
            self.verified.add((entry.verification_id, worker))
        elif counted := self._note_changes(entry, self._counts(entry, worker)):
            self._count(counted, worker, memo)
        self._replayed = entry.report

    def _note_changes(self, entry: Entry, counts: Mask | bool) -> Entry | None:
        """Returns the part of the entry that is to count."""
        counted_before = entry.purge_id is None
        if not isinstance(counts, bool) and counts.all() == counts.any():
            counts = bool(counts[0])
        if counts is not counted_before:
            changes, ks = self._tune if entry.verification_id == TUNE else self._match, entry.unpack().ks
            if isinstance(counts, bool):
                (self._reports_restored if counts else self._reports_aside).append(entry.report)
            else:
                self._split.append((entry, counts))
                ks = ks[counts != counted_before]
            (changes.set_aside if counted_before else changes.restored).append(ks)
            changes.net_aside[entry.worker_id] += len(ks) if counted_before else -len(ks)
        if isinstance(counts, bool):
            return entry if counts else None
        return entry.part(counts)

    def _count(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        if self._rebuild and entry.verification_id == TUNE:
            results = entry.unpack()
            self._rebuild.tell(results.ks, results.match, memo, entry.at)
            self._tallies[entry.worker_id] += results.tally
            delta = self._rebuild.optimiser.delta(results.ks)
            self._retotal.add(worker, report_totals(delta, results.match, results.faults))
        else:
            self._match_packed += entry.results
            self._match_keys += entry.pair_keys or b""
            self._match_results[entry.worker_id] += entry.results

    def _worker(self, db: Connection, worker_id: int) -> PartyId:
        if worker_id not in self._workers:
            players = select(workers.c.account_id, workers.c.id).join(contributions).where(_own.run_id == self.run_id)
            rows = db.execute(players.where(workers.c.id == worker_id) if self._workers else players)
            self._workers |= {row.id: PartyId(*row) for row in rows}
        return self._workers[worker_id]

    def _results_in_match(self, worker_id: int) -> Results:
        return Results(np.frombuffer(bytes(self._match_results[worker_id]), ledger.RESULT))

    def _save_tune(self, db: Connection, run: Run, rebuild: history.Rebuild) -> None:
        set_aside, restored = _joined(self._tune.set_aside), _joined(self._tune.restored)
        open_pairs.free(db, run.id, run, set_aside)  # in an undo, these are among those restored
        _claim(db, run, run, restored)
        run.pairs_done += len(restored) - len(set_aside)
        run.counts = pack_tally(sum(self._tallies.values(), Tally()))
        rebuild.save(db, run)
        self._retotal.save(db, run, (self._workers[worker_id] for worker_id in self._tune.net_aside))

    def _save_match(self, db: Connection, run: Run, match: Verification) -> None:
        _claim(db, run, match, _joined(self._match.restored))
        whole = Entry(run.id, 0, 0, 0, match.id, 0.0, None, bytes(self._match_packed), bytes(self._match_keys))
        match_counts.recount(db, run, match, [whole] if whole.results else [])
        if run.is_test:
            for worker_id in self._match.net_aside:
                matches.replace_sums(db, match, self._workers[worker_id], self._results_in_match(worker_id))
            matches.audit(db, run, match)


def _purgeable_match(db: Connection, run: Run) -> Verification | None:
    return verifications.latest(db, run.id) if run.is_test else verifications.check_of(db, run.id)


def _joined(ks: list[Integers]) -> Integers:
    return np.concatenate(ks) if ks else np.zeros(0, dtype=np.int64)


def _claim(db: Connection, run: Run, pair_set: PairSet, ks: Integers) -> None:
    if len(ks):
        open_pairs.claim(db, run, pair_set, ks.tolist(), in_bulk=True)
