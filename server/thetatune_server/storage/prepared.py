"""Precompiled statements, for the queries that every lease and report makes.

SQLAlchemy compiles each statement once. It then runs directly on the driver, in the connection's transaction. That
skips SQLAlchemy's type conversion, so values must be numbers, text or bytes, and SQLite returns booleans as 0 and 1.
The load benchmark's case `fast_paths` compares this with SQLAlchemy's `execute`.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, Generic, TypeVar, cast

from sqlalchemy import ClauseElement, ColumnElement, Connection, Select, Table, bindparam, select
from sqlalchemy.sql.compiler import SQLCompiler

from thetatune_server.storage.connections import driver_of

Row = TypeVar("Row")

MUST_NOT_WAIT = "must not wait"  # a key of `Connection.info`, set while a batch must not wait for row locks


class RowLocked(Exception):
    """Another transaction has locked the row.

    The job queue runs the job again in a new transaction. That one holds no locks yet, so it can wait without deadlock.
    """


class Prepared:
    def __init__(self, statement: ClauseElement) -> None:
        self._statement = statement
        self._compiled: dict[str, tuple[str, list[str], dict[str, Any]]] = {}

    def run(self, db: Connection, values: Mapping[str, Any]) -> None:
        driver = driver_of(db)
        (driver.execute if db.dialect.name == "sqlite" else driver.queue)(*self._sql_and_values(db, values))

    def rows(self, db: Connection, values: Mapping[str, Any]) -> list[Any]:
        driver, bound = driver_of(db), self._sql_and_values(db, values)
        rows: list[Any] = driver.execute(*bound).fetchall() if db.dialect.name == "sqlite" else driver.fetch(*bound)
        return rows

    def all(self, db: Connection, **values: Any) -> list[Any]:
        return self.rows(db, values)

    def prefetch(self, db: Connection, **values: Any) -> None:
        """Send this SELECT along with the next one, so that PostgreSQL needs no round trip when it is run."""
        if db.dialect.name != "sqlite":
            driver_of(db).prefetch(*self._sql_and_values(db, values))

    def _sql_and_values(self, db: Connection, values: Mapping[str, Any]) -> tuple[str, list[Any]]:
        if (known := self._compiled.get(db.dialect.name)) is None:
            style = "qmark" if db.dialect.name == "sqlite" else "numeric_dollar"
            compiled = cast(SQLCompiler, self._statement.compile(dialect=cast(Any, type(db.dialect))(paramstyle=style)))
            constants = {name: value for name, value in (compiled.params or {}).items() if value is not None}
            known = self._compiled[db.dialect.name] = (str(compiled), compiled.positiontup or [], constants)
        sql, names, constants = known
        if constants:
            values = {**constants, **values}
        return sql, [values[name] for name in names]


class Query(Prepared, Generic[Row]):
    """A SELECT whose rows become objects."""

    def __init__(self, statement: ClauseElement, make: Callable[..., Row]) -> None:
        super().__init__(statement)
        self._make = make

    def all(self, db: Connection, **values: Any) -> list[Row]:
        return [self._make(*row) for row in self.rows(db, values)]

    def first(self, db: Connection, **values: Any) -> Row | None:
        rows = self.rows(db, values)
        return self._make(*rows[0]) if rows else None


class Lock(Generic[Row]):
    """A SELECT that locks one row until the transaction ends. On SQLite, the write lock already covers every row."""

    def __init__(self, statement: Select[Any], make: Callable[..., Row]) -> None:
        self._read = Query(statement, make)
        self._wait = Query(statement.with_for_update(key_share=True), make)
        self._skip = Query(statement.with_for_update(key_share=True, skip_locked=True), make)

    def acquire(self, db: Connection, **values: Any) -> Row | None:
        """Lock the row and return it, or return None if there is no such row."""
        if not db.info.get(MUST_NOT_WAIT):
            return self._wait.first(db, **values)
        if (row := self._skip.first(db, **values)) is None and self._read.first(db, **values):
            raise RowLocked
        return row

    def try_acquire(self, db: Connection, **values: Any) -> Row | None:
        return self._skip.first(db, **values)


class Rows(Generic[Row]):
    """Maps a table's rows to a dataclass that has a field for each column."""

    def __init__(self, table: Table, kind: type[Row]) -> None:
        self._table = table
        self.kind = kind
        self._names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        self.key_names = [column.name for column in table.primary_key]
        self._has_id = "id" in table.c
        insert = table.insert().values({name: bindparam(name) for name in self._names if name != "id"})
        self._insert = Prepared(insert.returning(table.c.id) if self._has_id else insert)

    def select(self) -> Select[Any]:
        return select(*(self._table.c[name] for name in self._names))

    def query(self, statement: Select[Any]) -> Query[Row]:
        return Query(statement, self.kind)

    def where(self, *conditions: Any) -> Query[Row]:
        return self.query(self.select().where(*conditions))

    def insert(self, db: Connection, row: Row) -> None:
        """Fills in the row's `id`, if it has one."""
        if self._has_id:
            vars(row)["id"] = self._insert.rows(db, vars(row))[0][0]
        else:
            self._insert.run(db, vars(row))

    def updater(self, *names: str) -> Callable[[Connection, Row], None]:
        """Make a function that saves these fields of a row, or all of its fields if none is named."""
        keys = self._table.primary_key.columns
        changed: dict[str, Any] = {name: bindparam(name) for name in names or self._names if name not in keys}
        update = Prepared(self._table.update().where(*map(matches_param, keys)).values(changed))

        def save(db: Connection, row: Row) -> None:
            update.run(db, vars(row))

        return save


def matches_param(column: Any) -> ColumnElement[bool]:
    """The condition `column = :column`, whose value is passed under the column's name."""
    condition: ColumnElement[bool] = column == bindparam(column.name)
    return condition
