"""A screen's own pairs: each undecided change is on for one side and off for the other."""

from hashlib import blake2b
from typing import Any

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Integers, Mask
from thetatune.formats.quoting import quoted
from thetatune.screens.results import judge_change, summarise
from thetatune.screens.screening import Pairs, Screening, Status, Told
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.repeats import describe_early_end, only_repeats_remain, pair_key
from thetatune_server.audits import tunes as tune_audit
from thetatune_server.kinds.own_pairs import OwnPairs, OwnPairsRecount
from thetatune_server.kinds.playable import LeaseContents, NewResults
from thetatune_server.runs import events, open_pairs, screen_state
from thetatune_server.runs.config import config_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.ledger import Entry, Results
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import Run
from thetatune_server.runs.screen_state import screening_of
from thetatune_server.runs.seen_pairs import SeenPairs, first_of_each


class ScreenPairs(OwnPairs):
    @property
    def most_out(self) -> int:
        return self.most_out_without_theta(self.config.settings.sprt)

    def contents(self, ks: Integers) -> LeaseContents:
        screening = screening_of(self.db, self.run)
        plus, minus = map(screening.changes.values_at, screening.sides(ks))
        return LeaseContents(list(screening.changes.values), plus, minus, screening.memo)

    def pair_keys(self, new: NewResults) -> bytes | None:
        """Swapping the sides gives the same two games. Without a digest, only a pair of the same sides is a repeat."""
        if (limit := self.config.settings.limit) and limit.is_timed:
            return None
        ks, memo, keys = new.results.ks, new.lease.memo, []
        deltas, scores = screening_of(self.db, self.run).delta(ks, memo).astype(np.int8), new.results.packed["scores"]
        pairs = zip(self.openings(ks), (scores / 2).tolist(), deltas, new.digests, strict=True)
        for opening, (first, second), delta, digest in pairs:
            games, signs = min(((first, second), delta.tobytes()), ((1 - second, 1 - first), (-delta).tobytes()))
            keys.append(pair_key(opening, games, digest or blake2b(memo + signs).hexdigest()))
        return np.array(keys, "<i8").tobytes()

    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        db, run, results = self.db, self.run, new.results
        screening, before = screening_of(db, run), run.pairs_done
        is_new = SeenPairs(db, run.id, OWN_PAIRS).add(np.frombuffer(pair_keys, "<i8")) if pair_keys else None
        told = _tell(screening, results, is_new, new.lease.memo)
        self.count(new)
        screen_state.add_samples(
            db, run, screen_state.sample(run.id, screening, before, run.pairs_done, new.at), before
        )
        if told.audited.any():
            names, audited = screening.changes.names, results[told.audited]
            tune_audit.audit_report(db, run, names, told.delta, new.worker, new.contribution, audited)
        for change in told.decided:
            judgement, name = judge_change(screening, change, has_ended=False), quoted(screening.changes.names[change])
            text = f"{name} {judgement.outcome} after {run.pairs_done:,} pairs. {judgement.reason}"
            events.record(db, run.id, None, EventKind.DECIDED, text)
        _store(db, run, screening)
        if run.pairs_done == run.pairs:
            summary = summarise(screening, ended_early(db, run, screening))
            text = f"Screened in {run.pairs_done:,} pairs: {summary.score}. {summary.ended_early or ''}"
            events.record(db, run.id, None, EventKind.SCREENED, text.strip())
            self.when_done()

    def recount(self) -> "ScreenRecount":
        return ScreenRecount(self.db, self.run)


def ended_early(db: Connection, run: Run, screening: Screening) -> str | None:
    """Why changes that are undecided must stay so."""
    openings = config_of(db, run).book.positions
    is_stuck = screening.sprt and only_repeats_remain(screening.repeats_in_a_row, openings)
    return describe_early_end(openings) if is_stuck and screening.have(Status.UNDECIDED).any() else None


def can_learn_more(db: Connection, run: Run, screening: Screening) -> bool:
    return bool(screening.have(Status.UNDECIDED).any()) and not ended_early(db, run, screening)


def _store(db: Connection, run: Run, screening: Screening) -> None:
    """A screen that can learn no more ends with the pairs that it has. A purge may open the rest again."""
    screen_state.store(run, screening)
    run.pairs = screen_state.most_pairs(run) if can_learn_more(db, run, screening) else run.pairs_done
    if run.pairs == run.pairs_done and run.pairs_out:
        held = open_pairs.live_leases(db, run.id)
        open_pairs.give_back(db, run, [lease for lease in held if lease.verification_id == OWN_PAIRS])


def _tell(screening: Screening, results: Results, is_new: Mask | None, memo: bytes) -> Told:
    scores, faults = results.packed["scores"].astype(np.int64), results.packed["faults"] > 0
    is_new = np.ones(len(results), np.bool_) if is_new is None else is_new
    return screening.tell(Pairs(results.ks, scores, faults, is_new), memo)


class ScreenRecount(OwnPairsRecount):
    def __init__(self, db: Connection, run: Run) -> None:
        self.screening, self.results = screen_state.new_screening(db, run), 0
        super().__init__(self.screening.changes.names)
        self._run_id = run.id
        self._keys: set[int] = set()
        self._samples: list[dict[str, Any]] = []

    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        results, before, is_new = entry.unpack(), self.results, None
        if entry.pair_keys:
            keys = np.frombuffer(entry.pair_keys, "<i8")
            is_new = first_of_each(keys) & np.array([key not in self._keys for key in keys.tolist()])
            self._keys.update(keys.tolist())
        told = _tell(self.screening, results, is_new, memo)
        self.results += len(results)
        self._samples += screen_state.sample(self._run_id, self.screening, before, self.results, entry.at)
        self.count(worker, results)
        self.audit(worker, results[told.audited], told.delta)

    def save_state(self, db: Connection, run: Run) -> None:
        (seen := SeenPairs(db, run.id, OWN_PAIRS)).forget()
        seen.add(np.array(list(self._keys), np.int64))
        screen_state.replace_samples(db, run, self._samples)
        _store(db, run, self.screening)
