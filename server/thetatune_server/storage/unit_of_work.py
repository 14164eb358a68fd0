"""The rows that one write transaction has loaded. Each is loaded once, and what has changed in it is saved.

The jobs of a batch share them, so a busy run's row is written once for the batch. Otherwise PostgreSQL would make each
job step over all the earlier jobs' versions of it. A table's changed or appended rows are saved in one statement.

SQL never reads them stale. Every statement passes through here: what it could read is saved before it runs, and the
rows of a table that it writes to are loaded again afterwards. Only derived fields, such as a run's status, wait for
the end of the job.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import ne
from typing import Any, NamedTuple, Protocol

from sqlalchemy import Connection

KEY = "unit of work"  # in `Connection.info`, during a write transaction


class Footprint(NamedTuple):
    """What a statement may touch. It errs on the side of too much."""

    words: frozenset[str]  # among them its tables, and its columns or *
    written_table: str | None

    @classmethod
    def of(cls, sql: str) -> "Footprint":
        written = re.search(r"\b(?:insert into|delete from|update(?! set| skip))\s+(\w+)", sql := sql.lower())
        return cls(frozenset(re.findall(r"[a-z_]\w*|\*", sql)), written[1] if written else None)


class RowWriter(Protocol):
    """Writes one table's rows without coming back to the unit of work."""

    name: str

    def write(self, db: Connection, rows: Sequence[Any], changed: tuple[str, ...] = ()) -> None: ...


class RowStore(RowWriter, Protocol):
    key_of: Callable[[dict[str, Any]], Hashable]
    derive: Callable[[Any], None]

    def reload(self, db: Connection, row: Any) -> Any: ...


@dataclass(eq=False)
class _Loaded:
    store: RowStore
    row: Any
    stored: dict[str, Any]  # its fields as the database has them

    def unsaved(self) -> tuple[str, ...]:
        values, stored = vars(self.row), self.stored
        return () if values == stored else tuple(compress(stored, map(ne, stored.values(), values.values())))


class UnitOfWork:
    def __init__(self, db: Connection) -> None:
        self.may_wait_for_locks = True
        self.after_commit: list[Callable[[], None]] = []
        self._db = db
        self._tables: defaultdict[str, dict[Hashable, _Loaded]] = defaultdict(dict)
        self._in_job: dict[_Loaded, dict[str, Any]] = {}  # the rows that this job has, with their fields when it began
        self._appended: defaultdict[RowWriter, list[Any]] = defaultdict(list)  # not inserted yet
        self._job_wrote = False  # with SQL, or by appending

    def find(self, store: RowStore, key: Hashable) -> Any:
        """The row, if it has been loaded."""
        if (loaded := self._tables[store.name].get(key)) is None:
            return None
        if loaded not in self._in_job:
            self._in_job[loaded] = vars(loaded.row).copy()
        return loaded.row

    def add(self, store: RowStore, row: Any) -> Any:
        """Keep a row that has just been read or inserted. If it was loaded before, that object is returned."""
        key = store.key_of(vars(row))
        self._tables[store.name].setdefault(key, _Loaded(store, row, vars(row).copy()))
        return self.find(store, key)

    def append(self, writer: RowWriter, rows: Iterable[Any]) -> None:
        self._appended[writer].extend(rows)
        self._job_wrote = True

    def before(self, statement: Footprint) -> None:
        for writer in [writer for writer in self._appended if writer.name in statement.words]:
            writer.write(self._db, self._appended.pop(writer))
        everything = statement.written_table is not None or "*" in statement.words
        for name, rows in self._tables.items():
            if name in statement.words:
                self._save(rows.values(), None if everything else statement.words)

    def after(self, statement: Footprint) -> None:
        self._job_wrote |= statement.written_table is not None
        if statement.written_table is None or statement.words.isdisjoint(("update", "delete")):
            return
        rows = self._tables.get(statement.written_table, {})
        for key, loaded in list(rows.items()):
            if loaded in self._in_job and (fresh := loaded.store.reload(self._db, loaded.row)):
                vars(loaded.row).update(vars(fresh))
                loaded.stored = vars(fresh)
            else:  # it was deleted, or nobody has it in hand
                del rows[key]
                self._in_job.pop(loaded, None)

    def end_job(self) -> None:
        for loaded, before in self._in_job.items():
            if vars(loaded.row) != before:
                loaded.store.derive(loaded.row)
        self._in_job, self._job_wrote = {}, False

    def undo_job(self) -> bool:
        """Take back the job's changes. If it has written or appended rows, that fails, and only a rollback can."""
        for loaded, before in self._in_job.items():
            vars(loaded.row).update(before)
        return not self._job_wrote

    def save_all(self) -> None:
        self.end_job()
        while self._appended:
            writer, appended = self._appended.popitem()
            writer.write(self._db, appended)
        for rows in self._tables.values():
            self._save(rows.values())

    def _save(self, rows: Iterable[_Loaded], columns: frozenset[str] | None = None) -> None:
        """Save those of a table's rows that have changed, or that have changed in one of these columns."""
        due, changed = [], set[str]()
        for loaded in rows:
            if (names := loaded.unsaved()) and (columns is None or not columns.isdisjoint(names)):
                due.append(loaded)
                changed.update(names)
        if due:
            due[0].store.write(self._db, [loaded.row for loaded in due], tuple(sorted(changed)))
        for loaded in due:
            loaded.stored = vars(loaded.row).copy()


def unit_of_work(db: Connection) -> UnitOfWork | None:
    """None outside a write transaction."""
    work: UnitOfWork | None = db.info.get(KEY)
    return work


def after_commit(db: Connection, action: Callable[[], None]) -> None:
    """Do this once the write transaction is on disk, and not at all if it is rolled back."""
    db.info[KEY].after_commit.append(action)
