"""Lets the jobs of one batch share a locked row, so that it is read once and written once.

Otherwise each job of a batch would write a new version of its run's row, and PostgreSQL would make every later job step
over all of them: the larger the batch, the more each job would cost.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import Connection

from thetatune_server.storage.prepared import Rows

Row = TypeVar("Row")

_HELD = "held rows"  # a key of `Connection.info`, present during a batch


class _Held(NamedTuple):
    values: dict[str, Any]  # never changed, but replaced
    unsaved: frozenset[str] = frozenset()


class HeldRows(Generic[Row]):
    """Rows of one table that the transaction has locked, or whose run it has. Outside a batch none is held.

    Within a batch, SQL that reads the table doesn't see the saves that have been put off.
    """

    def __init__(self, rows: Rows[Row]) -> None:
        self._kind, self._key_of = rows.kind, itemgetter(*rows.key_names)
        self._updater = cache(lambda names: rows.updater(*sorted(names)))

    def get(self, db: Connection, **key: int) -> Row | None:
        """A copy of the row as it was last saved, if the batch holds it."""
        held = db.info.get(_HELD, {}).get((self, self._key_of(key)))
        return self._kind(**held.values) if held else None

    def hold(self, db: Connection, row: Row) -> Row:
        """Keep a row that has just been read, or saved whole."""
        if in_batch(db):
            db.info[_HELD][self, self._key_of(vars(row))] = _Held(vars(row).copy())
        return row

    def save(self, db: Connection, row: Row, names: frozenset[str]) -> None:
        """Save these fields: at the batch's end if it holds the row, and otherwise now."""
        values, batch = vars(row), db.info.get(_HELD, {})
        if held := batch.get(key := (self, self._key_of(values))):
            batch[key] = _Held(held.values | {name: values[name] for name in names}, held.unsaved | names)
        else:
            self._updater(names)(db, row)

    def _write(self, db: Connection, held: _Held) -> None:
        if held.unsaved:
            self._updater(held.unsaved)(db, self._kind(**held.values))


def in_batch(db: Connection) -> bool:
    return _HELD in db.info


def holds_any(db: Connection) -> bool:
    return bool(db.info.get(_HELD))


@contextmanager
def holding(db: Connection) -> Iterator[None]:
    """Hold rows during the block, and write them at its end unless it raises."""
    info = db.info
    info[_HELD] = {}
    try:
        yield
        write_held_rows(db)
    finally:
        del info[_HELD]


@contextmanager
def not_holding(db: Connection) -> Iterator[None]:
    """For a job that may use any SQL on any row."""
    write_held_rows(db)
    info = db.info
    batch = info.pop(_HELD, None)
    try:
        yield
    finally:
        if batch is not None:
            info[_HELD] = batch


def write_held_rows(db: Connection) -> None:
    """Write them and let them go. Call this before SQL changes a row that may be held."""
    batch = db.info.get(_HELD, {})
    for (table, _), held in batch.items():
        table._write(db, held)
    batch.clear()


def savepoint(db: Connection) -> Callable[[], None]:
    """Returns a function that puts the held rows back as they are now, to go with a rollback."""
    saved = dict(db.info[_HELD])
    return lambda: db.info.update({_HELD: saved})
