"""Counting a match's results: as they arrive, or again from the ledger. A repeated pair is evidence only once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection, select, text

from thetatune.arrays import Integers, Mask
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import Tally
from thetatune.stats.repeats import pair_key
from thetatune_server.runs.ledger import RESULT, Results
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.pair_set import pack_tally, unpack_tally
from thetatune_server.runs.run import Run
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Prepared

_PAGE = 2000  # ledger rows read at once
_OF_MATCH = "FROM distinct_pairs WHERE run_id = :run_id AND verification_id = :verification_id"
_ANY_KEY, _FORGET_KEYS = Prepared(text(f"SELECT 1 {_OF_MATCH} LIMIT 1")), Prepared(text(f"DELETE {_OF_MATCH}"))
_ADD_KEYS = {
    dialect: Prepared(
        text(
            "INSERT INTO distinct_pairs (run_id, verification_id, pair_key) "
            f"SELECT :run_id, :verification_id, {keys} WHERE true ON CONFLICT DO NOTHING RETURNING pair_key"
        )
    )
    for dialect, keys in {
        "sqlite": "value FROM json_each(:keys)",
        "postgresql": "CAST(json_array_elements_text(CAST(CAST(:keys AS text) AS json)) AS bigint)",
    }.items()
}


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
        if self.openings and self.match.pairs_done and not _ANY_KEY.all(self.db, **self._key):
            self.count_again()  # it began under schema 0001, which kept no keys
        return self._keys(results, digests)

    def add(self, results: Results, pair_keys: bytes | None) -> None:
        match = self.match
        if pair_keys:
            keys = np.frombuffer(pair_keys, "<i8")
            new = _first_of_each(keys) & np.isin(keys, self._remember(keys))
            before = unpack_tally(match.distinct_counts) if match.distinct_counts else Tally()
            match.distinct_counts = pack_tally(before + results[new].tally)
            match.repeats_in_a_row = _repeats_at_end(new) + (0 if new.any() else match.repeats_in_a_row)
        match.pairs_done += len(results)
        match.count(results.tally)

    def count_again(self, stored: Sequence[StoredResults] | None = None) -> Results:
        match, stored = self.match, list(self._stored()) if stored is None else stored
        results = _joined(stored)
        match.pairs_done, match.counts = len(results), pack_tally(results.tally)
        if self.openings:
            new = _first_of_each(keys := self._stored_keys(stored))
            match.distinct_counts, match.repeats_in_a_row = pack_tally(results[new].tally), _repeats_at_end(new)
            self.forget_keys()
            self._remember(keys[new])
        return results

    def forget_keys(self) -> None:
        _FORGET_KEYS.run(self.db, self._key)

    def played(self, trust_count: bool = True) -> Results:
        """The results that count, in their order."""
        return _joined(list(self._stored(trust_count)))

    def trace(self, points: int = 200) -> list[MatchRecord]:
        """The record as it stood at up to about this many moments, to draw the SPRT's ratio from."""
        results = _joined(stored := list(self._stored()))
        new = _first_of_each(self._stored_keys(stored)) if self.openings else np.ones(len(results), dtype=np.bool_)
        step, tally, distinct, records = 1 << (len(results) // points).bit_length(), Tally(), Tally(), []
        for first in range(0, len(results), step):
            stretch = results[first : first + step]
            tally, distinct = tally + stretch.tally, distinct + stretch[new[first : first + step]].tally
            records.append(MatchRecord.of(tally, self.match.asked.sprt, distinct))
        return records

    @property
    def _key(self) -> dict[str, int]:
        return {"run_id": self.run.id, "verification_id": self.match.id}

    def _remember(self, keys: Integers) -> list[int]:
        """Returns those that weren't known."""
        listed = orjson.dumps(np.sort(keys).tolist()).decode()
        return [key for (key,) in _ADD_KEYS[self.db.dialect.name].all(self.db, **self._key, keys=listed)]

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


def _first_of_each(keys: Integers) -> Mask:
    first = np.zeros(len(keys), dtype=np.bool_)
    first[np.unique(keys, return_index=True)[1]] = True
    return first


def _repeats_at_end(new: Mask) -> int:
    return int(np.argmax(new[::-1])) if new.any() else len(new)
