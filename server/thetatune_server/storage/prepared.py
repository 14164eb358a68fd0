"""Statements for the paths that every lease and report takes.

SQLAlchemy compiles each one once, and it then runs straight on the driver's cursor, in the connection's transaction.
That skips type processing, so they pass only what both drivers take as it is: numbers, text and bytes. SQLite gives
booleans back as 0 and 1.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, Generic, TypeVar

from sqlalchemy import ClauseElement, ColumnElement, Connection, Select, Table, bindparam, select
from sqlalchemy.engine.interfaces import DBAPICursor

Row = TypeVar("Row")


class Prepared:
    def __init__(self, statement: ClauseElement) -> None:
        self._statement = statement
        self._compiled: dict[str, tuple[str, dict[str, Any]]] = {}

    def run(self, db: Connection, values: Mapping[str, Any]) -> DBAPICursor:
        sql, constants = self._compile(db)
        cursor = db.connection.cursor()
        cursor.execute(sql, {**constants, **values} if constants else values)
        return cursor

    def run_many(self, db: Connection, rows: Iterable[Mapping[str, Any]]) -> None:
        sql, constants = self._compile(db)
        db.connection.cursor().executemany(sql, [{**constants, **row} for row in rows])

    def all(self, db: Connection, **values: Any) -> list[Any]:
        return list(self.run(db, values).fetchall())

    def _compile(self, db: Connection) -> tuple[str, dict[str, Any]]:
        if (known := self._compiled.get(db.dialect.name)) is None:
            compiled = self._statement.compile(dialect=db.dialect)
            constants = {name: value for name, value in (compiled.params or {}).items() if value is not None}
            known = self._compiled[db.dialect.name] = (str(compiled), constants)
        return known


class Query(Prepared, Generic[Row]):
    """A SELECT whose rows become objects."""

    def __init__(self, statement: ClauseElement, make: Callable[..., Row]) -> None:
        super().__init__(statement)
        self._make = make

    def all(self, db: Connection, **values: Any) -> list[Row]:
        return [self._make(*row) for row in self.run(db, values).fetchall()]

    def first(self, db: Connection, **values: Any) -> Row | None:
        rows = self.run(db, values).fetchall()
        return self._make(*rows[0]) if rows else None


class Rows(Generic[Row]):
    """A table whose rows are a dataclass with a field for each column."""

    def __init__(self, table: Table, kind: type[Row]) -> None:
        self._table = table
        self._kind = kind
        self._names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        self._numbered = "id" in table.c
        insert = table.insert().values({name: bindparam(name) for name in self._names if name != "id"})
        self._insert = Prepared(insert.returning(table.c.id) if self._numbered else insert)

    def select(self) -> Select[Any]:
        return select(*(self._table.c[name] for name in self._names))

    def query(self, statement: Select[Any]) -> Query[Row]:
        return Query(statement, self._kind)

    def where(self, *conditions: Any) -> Query[Row]:
        return self.query(self.select().where(*conditions))

    def insert(self, db: Connection, row: Row) -> None:
        """Fills in the row's `id`, if it has one."""
        cursor = self._insert.run(db, vars(row))
        if self._numbered:
            vars(row)["id"] = cursor.fetchall()[0][0]

    def saver(self, *names: str) -> Callable[[Connection, Row], None]:
        """A function that writes these fields of a row back; by default, all of them."""
        keys = self._table.primary_key.columns
        changed: dict[str, Any] = {name: bindparam(name) for name in names or self._names if name not in keys}
        update = Prepared(self._table.update().where(*map(given, keys)).values(changed))

        def save(db: Connection, row: Row) -> None:
            update.run(db, vars(row))

        return save


def given(column: Any) -> ColumnElement[bool]:
    """The column equals the value that is passed under its name."""
    condition: ColumnElement[bool] = column == bindparam(column.name)
    return condition
