"""Counting a match's results: as they arrive, or again from the ledger. A repeated pair is evidence only once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from thetatune.arrays import Integers
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import Tally
from thetatune.stats.repeats import pair_key, repeats_at_end
from thetatune_server.runs.ledger import RESULT, Results
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.pair_set import pack_tally, unpack_tally
from thetatune_server.runs.run import Run
from thetatune_server.runs.seen_pairs import SeenPairs, first_of_each
from thetatune_server.storage import schema

_PAGE = 2000  # ledger rows read at once


class StoredResults(NamedTuple):
    """Two columns of the ledger."""

    results: bytes
    pair_keys: bytes | None


@dataclass
class MatchCounts:
    db: Connection
    run: Run
    match: MatchRow
    openings: Callable[[Integers], list[str]] | None  # None if the match can have no repeats

    def new_keys(self, results: Results, digests: Sequence[str | None]) -> bytes | None:
        """The `pair_keys` of results that are about to enter the ledger."""
        if self.openings and self.match.pairs_done and self._seen.is_empty():
            self.count_again()  # it began under schema 0001, which kept no keys
        return self._keys(results, digests)

    def add(self, results: Results, pair_keys: bytes | None) -> None:
        match = self.match
        if pair_keys:
            new = self._seen.add(np.frombuffer(pair_keys, "<i8"))
            before = unpack_tally(match.distinct_counts) if match.distinct_counts else Tally()
            match.distinct_counts = pack_tally(before + results[new].tally)
            match.repeats_in_a_row = repeats_at_end(new, match.repeats_in_a_row)
        match.pairs_done += len(results)
        match.count(results.tally)

    def count_again(self, stored: Sequence[StoredResults] | None = None) -> Results:
        match, stored = self.match, list(self._stored()) if stored is None else stored
        results = _joined(stored)
        match.pairs_done, match.counts = len(results), pack_tally(results.tally)
        if self.openings:
            new = first_of_each(keys := self._stored_keys(stored))
            match.distinct_counts, match.repeats_in_a_row = pack_tally(results[new].tally), repeats_at_end(new)
            self.forget_keys()
            self._seen.add(keys[new])
        return results

    def forget_keys(self) -> None:
        self._seen.forget()

    def played(self, trust_count: bool = True) -> Results:
        """The results that count, in their order."""
        return _joined(list(self._stored(trust_count)))

    def trace(self, points: int = 200) -> list[MatchRecord]:
        """The record as it stood at up to about this many moments, to draw the SPRT's ratio from."""
        results = _joined(stored := list(self._stored()))
        new = first_of_each(self._stored_keys(stored)) if self.openings else np.ones(len(results), dtype=np.bool_)
        step, tally, distinct, records = 1 << (len(results) // points).bit_length(), Tally(), Tally(), []
        for first in range(0, len(results), step):
            stretch = results[first : first + step]
            tally, distinct = tally + stretch.tally, distinct + stretch[new[first : first + step]].tally
            records.append(MatchRecord.of(tally, self.match.asked.sprt, distinct))
        return records

    @property
    def _seen(self) -> SeenPairs:
        return SeenPairs(self.db, self.run.id, self.match.id)

    def _stored(self, trust_count: bool = True) -> Iterator[StoredResults]:
        """Its rows of the ledger that no purge has set aside."""
        entries, match, results = schema.ledger.c, self.match, 0
        query = select(entries.results, entries.pair_keys).order_by(entries.report).where(entries.purge_id.is_(None))
        query = query.where(entries.run_id == self.run.id, entries.verification_id == match.id)
        for last in range(match.after_report, self.run.reports, _PAGE):
            if trust_count and results == match.pairs_done:
                return  # the rest of the ledger may be a long tune's
            for row in self.db.execute(query.where(entries.report > last, entries.report <= last + _PAGE)):
                results += len(row.results) // RESULT.itemsize
                yield StoredResults(*row)

    def _stored_keys(self, stored: Sequence[StoredResults]) -> Integers:
        """Rows of schema 0001 have no keys, so theirs come from their scores."""
        return np.frombuffer(b"".join(row.pair_keys or self._keys(_joined([row])) or b"" for row in stored), "<i8")

    def _keys(self, results: Results, digests: Sequence[str | None] = ()) -> bytes | None:
        if self.openings is None:
            return None
        openings, scores = self.openings(results.ks), (results.packed["scores"] / 2).tolist()
        return np.array(list(map(pair_key, openings, scores, digests or [None] * len(results))), "<i8").tobytes()


def _joined(stored: Sequence[StoredResults]) -> Results:
    return Results.unpack(b"".join(row.results for row in stored))
