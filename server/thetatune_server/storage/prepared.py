"""Precompiled statements, for the queries that every lease, report and live update makes.

SQLAlchemy compiles each statement once. It then runs directly on the driver, in the connection's transaction. That
skips SQLAlchemy's type conversion, so values must be numbers, text or bytes, and SQLite returns booleans as 0 and 1.
The load benchmark's case `fast_paths` compares this with SQLAlchemy's `execute`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

from sqlalchemy import ClauseElement, ColumnElement, Connection, Select, Table, bindparam, select
from sqlalchemy.sql.compiler import SQLCompiler

from thetatune_server.storage.connections import raw_cursor
from thetatune_server.storage.unit_of_work import Footprint, unit_of_work

Row = TypeVar("Row")


class Prepared:
    def __init__(self, statement: ClauseElement) -> None:
        self.statement: Any = statement
        self._compiled: dict[str, tuple[str, list[str], dict[str, Any]]] = {}

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.of(str(self.statement))

    def run(self, db: Connection, values: Mapping[str, Any]) -> None:
        self._in_unit_of_work(db, lambda: self.execute(db, values))

    def run_many(self, db: Connection, many: Sequence[Mapping[str, Any]]) -> None:
        if len(many) == 1:
            self.run(db, many[0])
        elif many:
            sql, bound = self._sql_and_values(db, many[0])[0], [self._sql_and_values(db, each)[1] for each in many]
            self._in_unit_of_work(db, lambda: raw_cursor(db, sql).executemany(sql, bound))

    def all(self, db: Connection, **values: Any) -> list[Any]:
        rows: list[Any] = self._in_unit_of_work(db, lambda: self.execute(db, values).fetchall())
        return rows

    def mappings(self, db: Connection, **values: Any) -> list[dict[str, Any]]:
        """A SELECT's rows, by the names of its columns."""
        names = self.statement.selected_columns.keys()
        return [dict(zip(names, row, strict=True)) for row in self.all(db, **values)]

    def execute(self, db: Connection, values: Mapping[str, Any]) -> Any:
        """For this package only, since the unit of work doesn't see it. Returns the driver's cursor."""
        sql, bound = self._sql_and_values(db, values)
        return raw_cursor(db, sql).execute(sql, bound)

    def _in_unit_of_work(self, db: Connection, execute: Callable[[], Any]) -> Any:
        if (work := unit_of_work(db)) is None:
            return execute()
        work.before(self.footprint)
        result = execute()
        work.after(self.footprint)
        return result

    def _sql_and_values(self, db: Connection, values: Mapping[str, Any]) -> tuple[str, list[Any]]:
        if (known := self._compiled.get(db.dialect.name)) is None:
            style = "qmark" if db.dialect.name == "sqlite" else "numeric_dollar"
            compiled = cast(SQLCompiler, self.statement.compile(dialect=cast(Any, type(db.dialect))(paramstyle=style)))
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
        return [self._make(*row) for row in super().all(db, **values)]

    def first(self, db: Connection, **values: Any) -> Row | None:
        rows = self.all(db, **values)
        return rows[0] if rows else None


class Rows(Generic[Row]):
    """Maps a table's rows to a dataclass that has a field for each column."""

    def __init__(self, table: Table, kind: type[Row]) -> None:
        self.table = table
        self.kind = kind
        self._names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        self._has_id = "id" in table.c
        insert = table.insert().values({name: bindparam(name) for name in self._names if name != "id"})
        self.insert_statement = insert.returning(table.c.id) if self._has_id else insert
        self._insert = Prepared(self.insert_statement)

    def select(self) -> Select[Any]:
        return select(*(self.table.c[name] for name in self._names))

    def query(self, statement: Select[Any]) -> Query[Row]:
        return Query(statement, self.kind)

    def insert(self, db: Connection, row: Row) -> None:
        """Fills in the row's `id`, if it has one."""
        if self._has_id:
            vars(row)["id"] = self._insert.all(db, **vars(row))[0][0]
        else:
            self._insert.run(db, vars(row))

    def update_statement(self, names: Sequence[str]) -> Prepared:
        """It saves these fields. Run it with a row's `vars`."""
        changed: dict[str, Any] = {name: bindparam(name) for name in names}
        return Prepared(self.table.update().where(*map(matches_param, self.table.primary_key)).values(changed))

    def update_all_but(self, *constant: str) -> Prepared:
        """It saves every other field, so that a new one can't be forgotten."""
        keys = self.table.primary_key.columns
        return self.update_statement([name for name in self._names if name not in constant and name not in keys])


def matches_param(column: Any) -> ColumnElement[bool]:
    """The condition `column = :column`, whose value is passed under the column's name."""
    condition: ColumnElement[bool] = column == bindparam(column.name)
    return condition
