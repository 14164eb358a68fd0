"""Counting a match's results: as they arrive, or again from the ledger. A repeated pair is evidence only once."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection, select, text

from thetatune.arrays import Integers, Mask
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Replay
from thetatune.stats.match import Tally
from thetatune.stats.repeats import pair_key
from thetatune_server.matches import verifications
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs import ledger, open_pairs
from thetatune_server.runs.config import RunConfig, config_of
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.pair_set import pack_tally, unpack_tally
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Prepared

_PAGE = 2000  # ledger rows read at once
_ANY_KEY = Prepared(
    text("SELECT 1 FROM distinct_pairs WHERE run_id = :run_id AND verification_id = :verification_id LIMIT 1")
)
_ADD_KEY = Prepared(
    text(
        "INSERT INTO distinct_pairs (run_id, verification_id, pair_key) VALUES (:run_id, :verification_id, :pair_key) "
        "ON CONFLICT DO NOTHING RETURNING pair_key"
    )
)
_ADD_KEYS = {
    dialect: Prepared(
        text(f"INSERT INTO distinct_pairs (run_id, verification_id, pair_key) SELECT :run_id, :verification_id, {keys}")
    )
    for dialect, keys in {
        "sqlite": "value FROM json_each(:keys)",
        "postgresql": "CAST(json_array_elements_text(CAST(CAST(:keys AS text) AS json)) AS bigint)",
    }.items()
}


def add_results(
    db: Connection, run: Run, match: Verification, results: Results, digests: Sequence[str | None]
) -> bytes | None:
    """Count results that aren't in the ledger yet. Returns their `pair_keys` for it. The caller saves the match."""
    config, keys = config_of(db, run), None
    if _can_repeat(match, config):
        owner = {"run_id": run.id, "verification_id": match.id}
        if match.pairs_done and not _ANY_KEY.all(db, **owner):
            _count_from_ledger(db, run, match)  # it began under schema 0001, which kept no keys
        keys = _keys(db, config, match, results, digests)
        new = np.array([bool(_ADD_KEY.all(db, **owner, pair_key=key)) for key in keys.tolist()])
        before = unpack_tally(match.distinct_counts) if match.distinct_counts else Tally()
        match.distinct_counts = pack_tally(before + results[new].tally)
        match.repeats_in_a_row = _repeats_at_end(new) + (0 if new.any() else match.repeats_in_a_row)
    match.pairs_done += len(results)
    match.count(results.tally)
    return None if keys is None else keys.astype("<i8").tobytes()


def recount(db: Connection, run: Run, match: Verification, rows: Sequence[ledger.Entry] | None = None) -> None:
    """Make a match agree with the ledger, after results were purged or restored or its `pairs` were raised.

    Every pair that has no result and that no lease holds is offered again. The match then plays on or ends, as its
    results say. The caller saves the run. If it has read the match's `rows` that count, the ledger isn't read.
    """
    counted = _count_from_ledger(db, run, match, rows)
    wanted = run.halt != RunStatus.STOPPED and (run.pairs_done < run.pairs or not match.is_check)
    if wanted and not verifications.is_decided(match, config_of(db, run)):
        open_pairs.reopen(db, run, match, counted.ks)
        run.verifying += match.status != "playing"
        match.status = "playing"
    elif match.status == "playing":
        verifications.close(db, run, match, "finished")
    else:
        db.execute(schema.distinct_pairs.delete().where(*verifications.keys_of(match)))
    verifications.save_verification(db, match)


def played(db: Connection, run: Run, match: Verification) -> Results:
    """The results that count, in their order."""
    return _joined(list(_rows(db, run, match)))


def played_once(db: Connection, run: Run, match: Verification) -> tuple[Results, Mask]:
    """The results that count, in their order, and which of them repeat no earlier one."""
    rows = list(_rows(db, run, match))
    results, keys = _joined(rows), _stored_keys(db, config_of(db, run), match, rows)
    return results, np.ones(len(results), dtype=np.bool_) if keys is None else _first_of_each(keys)


def trace(db: Connection, run_id: int, verification_id: int, points: int = 200) -> list[MatchRecord]:
    """The record as it stood at up to about this many moments, to draw the SPRT's ratio from."""
    run, match = read_run(db, run_id), verifications.find(db, run_id, verification_id)
    results, new = played_once(db, run, match)
    step, tally, distinct, records = 1 << (len(results) // points).bit_length(), Tally(), Tally(), []
    for first in range(0, len(results), step):
        stretch = results[first : first + step]
        tally, distinct = tally + stretch.tally, distinct + stretch[new[first : first + step]].tally
        records.append(MatchRecord.of(tally, match.asked.sprt, distinct))
    return records


def replay_test(db: Connection, run: Run) -> Replay:
    """A test has no θ to rebuild, so its counts are compared with the ledger's."""
    (match,) = verifications.of_run(db, run.id)
    results = played(db, run, match)
    distinct = len(np.unique(results.ks))
    agrees = results.tally == match.tally and distinct == len(results) == match.pairs_done
    return Replay(results=len(results), distinct_pairs=distinct, values=[], agrees=agrees)


def _can_repeat(match: Verification, config: RunConfig) -> bool:
    """A check's θ differs from pair to pair, and so does the seed in a referee's run, which has no limit."""
    limit = match.limit(config)
    return not (match.is_check or limit is None or limit.is_timed)


def _count_from_ledger(db: Connection, run: Run, match: Verification, rows: Sequence[Any] | None = None) -> Results:
    rows = list(_rows(db, run, match)) if rows is None else rows
    results, keys = _joined(rows), _stored_keys(db, config_of(db, run), match, rows)
    match.pairs_done, match.counts = len(results), pack_tally(results.tally)
    if keys is not None:
        new = _first_of_each(keys)
        match.distinct_counts, match.repeats_in_a_row = pack_tally(results[new].tally), _repeats_at_end(new)
        db.execute(schema.distinct_pairs.delete().where(*verifications.keys_of(match)))
        listed = orjson.dumps(np.sort(keys[new]), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        _ADD_KEYS[db.dialect.name].run(db, {"run_id": run.id, "verification_id": match.id, "keys": listed})
    return results


def _rows(db: Connection, run: Run, match: Verification) -> Iterator[Any]:
    """Its rows of the ledger that no purge has set aside."""
    entries, results = schema.ledger.c, 0
    query = select(entries.results, entries.pair_keys).order_by(entries.report)
    query = query.where(entries.run_id == run.id, entries.verification_id == match.id, entries.purge_id.is_(None))
    purgeable = run.is_test or match.is_check  # then `pairs_done` may be what is being worked out
    for last in range(match.after_report, run.reports, _PAGE):
        if results == match.pairs_done and not purgeable:
            return  # the rest of the ledger may be a long tune's
        for row in db.execute(query.where(entries.report > last, entries.report <= last + _PAGE)):
            results += len(row.results) // ledger.RESULT.itemsize
            yield row


def _joined(rows: Sequence[Any]) -> Results:
    return Results(np.frombuffer(b"".join(row.results for row in rows), ledger.RESULT))


def _stored_keys(db: Connection, config: RunConfig, match: Verification, rows: Sequence[Any]) -> Integers | None:
    """None if the match can have no repeats. Rows of schema 0001 have no keys, so theirs come from their scores."""
    if not _can_repeat(match, config):
        return None
    packed = (row.pair_keys or _keys(db, config, match, _joined([row])).astype("<i8").tobytes() for row in rows)
    return np.frombuffer(b"".join(packed), "<i8")


def _keys(
    db: Connection, config: RunConfig, match: Verification, results: Results, digests: Sequence[str | None] = ()
) -> Integers:
    openings, scores = match.openings(db, config, results.ks), (results.packed["scores"] / 2).tolist()
    return np.array(list(map(pair_key, openings, scores, digests or [None] * len(results))), dtype=np.int64)


def _first_of_each(keys: Integers) -> Mask:
    first = np.zeros(len(keys), dtype=np.bool_)
    first[np.unique(keys, return_index=True)[1]] = True
    return first


def _repeats_at_end(new: Mask) -> int:
    return int(np.argmax(new[::-1])) if new.any() else len(new)
