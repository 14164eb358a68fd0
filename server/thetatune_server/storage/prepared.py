"""Precompiled statements, for the queries that every lease, report and live update makes.

SQLAlchemy compiles each statement once. It then runs directly on the driver, in the connection's transaction. That
skips SQLAlchemy's type conversion, so values must be numbers, text or bytes, and SQLite returns booleans as 0 and 1.
The load benchmark's case `fast_paths` compares this with SQLAlchemy's `execute`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property, lru_cache
from operator import attrgetter, itemgetter, length_hint
from typing import Any, Generic, TypeVar, cast

from sqlalchemy import ClauseElement, ColumnElement, Connection, Select, Table, bindparam, select
from sqlalchemy.sql.compiler import SQLCompiler

from thetatune_server.storage.connections import raw_cursor
from thetatune_server.storage.unit_of_work import KEY, Footprint, unit_of_work

Row = TypeVar("Row")

_MOST_ROWS, _MOST_BYTES = 16, 1 << 20  # in one statement


class Prepared:
    def __init__(self, statement: ClauseElement) -> None:
        self.statement: Any = statement
        self._compiled: dict[str, tuple[str, Callable[[Any], Sequence[Any]], dict[str, Any]]] = {}

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.of(str(self.statement))

    def run(self, db: Connection, values: Mapping[str, Any]) -> None:
        self._in_unit_of_work(db, self.execute, values)

    def run_many(self, db: Connection, many: Sequence[Mapping[str, Any]]) -> None:
        if len(many) == 1:
            self.run(db, many[0])
        elif many:
            self._in_unit_of_work(db, self._execute_many, many)

    def all(self, db: Connection, **values: Any) -> list[Any]:
        rows: list[Any] = self._in_unit_of_work(db, self._fetch, values)
        return rows

    def mappings(self, db: Connection, **values: Any) -> list[dict[str, Any]]:
        """A SELECT's rows, by the names of its columns."""
        names = self.statement.selected_columns.keys()
        return [dict(zip(names, row, strict=True)) for row in self.all(db, **values)]

    def execute(self, db: Connection, values: Mapping[str, Any]) -> Any:
        """For this package only, since the unit of work doesn't see it. Returns the driver's cursor."""
        sql, bound = self._sql_and_values(db, values)
        return raw_cursor(db, sql).execute(sql, bound)

    def _fetch(self, db: Connection, values: Mapping[str, Any]) -> Any:
        return self.execute(db, values).fetchall()

    def _execute_many(self, db: Connection, many: Sequence[Mapping[str, Any]]) -> None:
        sql = self._sql_and_values(db, many[0])[0]
        raw_cursor(db, sql).executemany(sql, [self._sql_and_values(db, each)[1] for each in many])

    def _in_unit_of_work(self, db: Connection, execute: Callable[[Connection, Any], Any], values: Any) -> Any:
        if (work := unit_of_work(db)) is None:
            return execute(db, values)
        work.before(self.footprint)
        result = execute(db, values)
        work.after(self.footprint)
        return result

    def _sql_and_values(self, db: Connection, values: Mapping[str, Any]) -> tuple[str, Sequence[Any]]:
        if (known := self._compiled.get(db.dialect.name)) is None:
            style = "qmark" if db.dialect.name == "sqlite" else "numeric_dollar"
            compiled = cast(SQLCompiler, self.statement.compile(dialect=cast(Any, type(db.dialect))(paramstyle=style)))
            constants = {name: value for name, value in (compiled.params or {}).items() if value is not None}
            names = compiled.positiontup or []
            in_order: Any = itemgetter(*names) if len(names) > 1 else lambda given: [given[name] for name in names]
            known = self._compiled[db.dialect.name] = (str(compiled), in_order, constants)
        sql, in_order, constants = known
        return sql, in_order({**constants, **values} if constants else values)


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
        self.name = table.name
        self.kind = kind
        self._names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        self._values = attrgetter(*self._names)
        self._write_sql = lru_cache(256)(self._compose_write)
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

    def append(self, db: Connection, rows: Iterable[Row]) -> None:
        """For new rows that no other table refers to. They are inserted together, before SQL could miss them."""
        db.info[KEY].append(self, rows)

    def write(self, db: Connection, rows: Sequence[Row], changed: tuple[str, ...] = ()) -> None:
        """For the unit of work: insert the rows, or save their `changed` fields. Each statement costs a round trip."""
        count, size, values = 0, 0, list[Any]()
        for place, row in enumerate(rows, 1):
            values += (own := self._values(row))
            count, size = count + 1, size + sum(map(length_hint, own))
            if count == _MOST_ROWS or size > _MOST_BYTES or place == len(rows):
                sql = self._write_sql("?" if db.dialect.name == "sqlite" else "$", count, changed)
                raw_cursor(db, sql).execute(sql, values)
                count, size, values = 0, 0, []

    def _compose_write(self, mark: str, count: int, changed: tuple[str, ...]) -> str:
        """An upsert finds its rows by their key. A join could read the whole table if its statistics are stale."""
        width, keys = len(self._names), ", ".join(self.table.primary_key.columns.keys())
        rows = (", ".join(f"{mark}{row * width + column + 1}" for column in range(width)) for row in range(count))
        sql = f"INSERT INTO {self.name} ({', '.join(self._names)}) VALUES ({'), ('.join(rows)})"
        saved = ", ".join(f"{name} = excluded.{name}" for name in changed)
        return f"{sql} ON CONFLICT ({keys}) DO UPDATE SET {saved}" if changed else sql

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
