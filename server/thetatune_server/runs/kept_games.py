"""The games that a run keeps, within the operator's limit for all runs together.

A pair's games are stored under its lease, whether or not its result counts. The ledger decides that when they are read,
so a purge and its undoing need change nothing here.
"""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select, tuple_

from thetatune.protocol.views import KeptGames
from thetatune_server.errors import Conflict
from thetatune_server.runs.config import config_of
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.run import read_run
from thetatune_server.storage.connections import execute, insert_new
from thetatune_server.storage.schema import kept_game_totals as totals
from thetatune_server.storage.schema import kept_games, ledger, runs

_LOCK = 0x7474_6761_6D65
_ROW_BYTES = 40  # what a row and its index take besides the games
_DELETED_AT_ONCE = 1000  # pairs, so that results needn't wait long for the database
_REPORTS_AT_ONCE = 50
_NO_ROOM = "The server had no room for some of them. Its operator sets that with `serve --kept-games-size`."
_DELETED = "The server has deleted them, to make room for newer runs' games."


class PairKey(NamedTuple):
    lease_id: int
    k: int
    scores: int  # the two games' half points, as one number

    @classmethod
    def of(cls, lease_id: int, k: int, half_points: Sequence[float]) -> "PairKey":
        return cls(lease_id, k, int(3 * half_points[0] + half_points[1]))


def stored_ks(db: Connection, run_id: int, lease_id: int) -> set[int]:
    own = kept_games.c
    return set(db.scalars(select(own.k).where(own.run_id == run_id, own.lease_id == lease_id)))


def store(db: Connection, run_id: int, games: dict[PairKey, bytes], max_bytes: int) -> int | None:
    """If another run's games must be deleted first, stores nothing and returns that run's id."""
    _lock(db)
    used = db.scalar(select(func.sum(totals.c.bytes))) or 0
    if used + sum(map(_size, games.values())) > max_bytes:
        ended = select(runs.c.id).join(totals).where(totals.c.bytes > 0, runs.c.ended_at.is_not(None))
        oldest: int | None = db.scalar(ended.where(runs.c.id != run_id).order_by(runs.c.ended_at, runs.c.id).limit(1))
        if oldest is None:
            note_missing(db, run_id, _NO_ROOM)
        return oldest
    added = sum(
        _size(packed)
        for key, packed in games.items()
        if insert_new(db, kept_games, run_id=run_id, **key._asdict(), games=packed) is not None
    )
    _update_total(db, run_id, bytes=totals.c.bytes + added)
    return None


def delete_some(db: Connection, run_id: int) -> bool:
    """Returns whether any are left."""
    _lock(db)
    own = kept_games.c
    query = select(own.lease_id, own.k, func.length(own.games)).where(own.run_id == run_id)
    rows = db.execute(query.order_by(own.lease_id, own.k).limit(_DELETED_AT_ONCE)).all()
    if rows:
        last_lease, last_k, _ = rows[-1]
        through_last = (own.lease_id <= last_lease, tuple_(own.lease_id, own.k) <= (last_lease, last_k))
        db.execute(kept_games.delete().where(own.run_id == run_id, *through_last))
    more = len(rows) == _DELETED_AT_ONCE
    left = totals.c.bytes - sum(length + _ROW_BYTES for *_, length in rows) if more else 0
    db.execute(totals.update().where(totals.c.run_id == run_id).values(bytes=left, missing=_DELETED))
    return more


def note_missing(db: Connection, run_id: int, why: str) -> None:
    _update_total(db, run_id, missing=why)


def view(db: Connection, run_id: int) -> KeptGames:
    row = db.execute(totals.select().where(totals.c.run_id == run_id)).mappings().first()
    return KeptGames(**row or {})


def file_name(db: Connection, run_id: int) -> str:
    """Raises if there will be no games to read."""
    settings = config_of(db, read_run(db, run_id)).settings
    if not settings.keep_games:
        raise Conflict(f"Run {run_id} keeps no games. `run fork {run_id} --keep-games` starts one that does.")
    if (kept := view(db, run_id)).missing and not kept.bytes:
        raise Conflict(f"Run {run_id} has no games here. {kept.missing}")
    return f"run-{run_id}{settings.game.file_suffix}"


def counted_pairs(db: Connection, run_id: int, after: int) -> tuple[list[PairKey], int]:
    """The pairs that count in the ledger's next few reports, and the last of those reports."""
    entries = ledger.c
    query = select(entries.report, entries.lease_id, entries.results).order_by(entries.report).limit(_REPORTS_AT_ONCE)
    rows = db.execute(query.where(entries.run_id == run_id, entries.report > after, entries.purge_id.is_(None))).all()
    keys = []
    for row in rows:
        packed = Results.unpack(row.results).packed
        pairs = zip(packed["k"].tolist(), packed["scores"].tolist(), strict=True)
        keys += [PairKey.of(row.lease_id, k, scores) for k, scores in pairs]
    return keys, rows[-1].report if rows else after


def text_of(db: Connection, run_id: int, keys: Sequence[PairKey]) -> bytes:
    """The games of these pairs, where they are kept and have the scores that counted."""
    own, by_lease = kept_games.c, defaultdict(list)
    found: dict[PairKey, bytes] = {}
    for key in keys:
        by_lease[key.lease_id].append(key.k)
    for lease_id, ks in by_lease.items():
        query = select(own.k, own.scores, own.games).where(
            own.run_id == run_id, own.lease_id == lease_id, own.k.in_(ks)
        )
        found |= {PairKey(lease_id, k, scores): packed for k, scores, packed in db.execute(query)}
    return b"".join(zlib.decompress(found[key]) for key in keys if key in found)


def _size(packed: bytes) -> int:
    return len(packed) + _ROW_BYTES


def _update_total(db: Connection, run_id: int, **values: object) -> None:
    insert_new(db, totals, run_id=run_id, bytes=0)
    db.execute(totals.update().where(totals.c.run_id == run_id).values(values))


def _lock(db: Connection) -> None:
    """The limit is for all runs, so a run's own lock isn't enough. SQLite has only one writer."""
    if db.dialect.name == "postgresql":
        execute(db, f"SELECT pg_advisory_xact_lock({_LOCK})")
