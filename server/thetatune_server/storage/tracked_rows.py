"""Tables whose rows belong to the unit of work: in a write, change a row's fields and it is saved."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, TypeVar

from sqlalchemy import Connection, Select, Table

from thetatune_server.errors import RowLocked
from thetatune_server.storage.prepared import Prepared, Query, Rows, matches_param
from thetatune_server.storage.unit_of_work import Footprint, unit_of_work

Row = TypeVar("Row")
Listed = TypeVar("Listed")
Guarded = TypeVar("Guarded")
_Key = dict[str, Any]


class TrackedRows(Rows[Row]):
    """A write must hold the lock that guards these rows, which is that of their run."""

    def __init__(self, table: Table, kind: type[Row], derive: Callable[[Row], None] = lambda _: None) -> None:
        """`derive` brings a changed row's derived fields up to date, at the end of the job that changed it."""
        super().__init__(table, kind)
        self.key_of: Callable[[dict[str, Any]], Hashable] = itemgetter(*(key.name for key in table.primary_key))
        self.derive = derive
        self._by_key = self.select().where(*map(matches_param, table.primary_key))
        self._read = Prepared(self._by_key)
        self._update = lru_cache(256)(self.update_statement)

    def get(self, db: Connection, **key: int) -> Row | None:
        return self._get(db, key, self._load)

    def query(self, statement: Select[Any]) -> Query[Row]:
        return _TrackedQuery(statement, self)

    def insert(self, db: Connection, row: Row) -> None:
        super().insert(db, row)
        if work := unit_of_work(db):
            work.add(self, row)

    def listing(self, statement: Select[Any], make: Callable[..., Listed]) -> Query[Listed]:
        """A query for a few columns of many rows, which locks none. `make` is a named tuple with an `id`."""
        return _Listing(statement, make, self)

    def reload(self, db: Connection, row: Row) -> Row | None:
        return self._first(db, self._read, vars(row))

    def write(self, db: Connection, rows: Sequence[Row], changed: tuple[str, ...] = ()) -> None:
        if len(rows) == 1:  # only its changed fields need be sent
            self._update(changed).execute(db, vars(rows[0]))
        else:
            super().write(db, rows, changed)

    def _get(self, db: Connection, key: _Key, load: Callable[[Connection, _Key], Row | None]) -> Row | None:
        if (work := unit_of_work(db)) is None:
            return self._first(db, self._read, key)
        row: Row | None = work.find(self, self.key_of(key))
        return row or ((row := load(db, key)) and work.add(self, row))

    def _load(self, db: Connection, key: _Key) -> Row | None:
        return self._first(db, self._read, key)

    def _first(self, db: Connection, query: Prepared, key: _Key) -> Row | None:
        rows = query.execute(db, key).fetchall()
        return self.kind(*rows[0]) if rows else None


class LockedRows(TrackedRows[Row]):
    """In a write, getting a row locks it until the transaction ends. On SQLite, the write lock covers every row."""

    def __init__(self, table: Table, kind: type[Row], derive: Callable[[Row], None]) -> None:
        super().__init__(table, kind, derive)
        self._wait = Prepared(self._by_key.with_for_update(key_share=True))
        self._skip = Prepared(self._by_key.with_for_update(key_share=True, skip_locked=True))

    def get_if_free(self, db: Connection, **key: int) -> Row | None:
        """None if there is no such row, or if another transaction has locked it."""
        return self._get(db, key, lambda db, key: self._first(db, self._skip, key))

    def lock_guard_of(self, db: Connection, read: Callable[[], Guarded], column: str) -> tuple[Row | None, Guarded]:
        """Lock the row whose id another row has in `column`, and give that other row as it is under the lock."""
        guarded, work = read(), unit_of_work(db)
        was_locked = db.dialect.name == "sqlite" or bool(work and work.find(self, getattr(guarded, column)))
        return self.get(db, id=getattr(guarded, column)), guarded if was_locked else read()

    def _load(self, db: Connection, key: _Key) -> Row | None:
        if (work := unit_of_work(db)) and work.may_wait_for_locks:
            return self._first(db, self._wait, key)
        if (row := self._first(db, self._skip, key)) is None and self._first(db, self._read, key):
            raise RowLocked
        return row


class _TrackedQuery(Query[Row]):
    def __init__(self, statement: Select[Any], rows: TrackedRows[Row]) -> None:
        super().__init__(statement, rows.kind)
        self._rows = rows

    def all(self, db: Connection, **values: Any) -> list[Row]:
        found, work = super().all(db, **values), unit_of_work(db)
        return [work.add(self._rows, row) for row in found] if work else found


class _Listing(Query[Listed]):
    """Loaded rows give their own present values, so listing them doesn't make the unit of work save them."""

    def __init__(self, statement: Select[Any], make: Callable[..., Listed], rows: TrackedRows[Any]) -> None:
        super().__init__(statement, make)
        self._rows = rows
        columns = statement.selected_columns
        self._own = [column.name for column in columns if rows.table.c.contains_column(column)]
        others = statement.with_only_columns(*(c for c in columns if not rows.table.c.contains_column(c)))
        self.footprint = Footprint.of(str(others))

    def all(self, db: Connection, **values: Any) -> list[Listed]:
        found: list[Any] = super().all(db, **values)
        if work := unit_of_work(db):
            for index, listed in enumerate(found):
                if row := work.find(self._rows, listed.id):
                    found[index] = listed._replace(**{name: getattr(row, name) for name in self._own})
        return found
