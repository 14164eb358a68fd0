"""The server with one of its fast paths replaced by the plain library call, for the load benchmark's `fast_paths`.

python -m benchmarks.server.without_fast_paths VARIANT serve ...
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import psycopg
from sqlalchemy import BindParameter, Connection, Update, bindparam
from sqlalchemy.sql.visitors import replacement_traverse

from thetatune_cli.main import main
from thetatune_server.storage import pipeline
from thetatune_server.storage.prepared import Prepared
from thetatune_server.web import routing


class PlainConnection(psycopg.Connection[Any]):
    """Sends each statement at once, prepared by psycopg."""

    @classmethod
    def connect(cls, conninfo: str = "", **options: Any) -> Any:
        options.update(autocommit=True, prepare_threshold=5)
        return super().connect(conninfo, **options)

    def queue(self, sql: str, values: Sequence[Any] = ()) -> Any:
        return psycopg.RawCursor(self).execute(sql, values, prepare=True, binary=True)

    def fetch(self, sql: str, values: Sequence[Any] = ()) -> Any:
        return self.queue(sql, values).fetchall()

    def prefetch(self, sql: str, values: Sequence[Any]) -> None:
        pass


class PipelineModeConnection(PlainConnection):
    """Uses psycopg's own pipeline mode, in which only a fetch or a commit waits for the database."""

    _mode: ExitStack | None = None

    def queue(self, sql: str, values: Sequence[Any] = ()) -> Any:
        if self._mode is None:
            self._mode = ExitStack()
            self._mode.enter_context(self.pipeline())
        return super().queue(sql, values)

    def cursor(self, *args: Any, **kwargs: Any) -> Any:
        self._leave_pipeline_mode()  # SQLAlchemy reads a cursor's description at once
        return super().cursor(*args, **kwargs)

    def commit(self) -> None:
        if self._mode:
            self.queue("COMMIT")
        self._leave_pipeline_mode()
        super().commit()

    def rollback(self) -> None:
        self._leave_pipeline_mode()
        super().rollback()

    def _leave_pipeline_mode(self) -> None:
        if self._mode:
            mode, self._mode = self._mode, None
            mode.close()


@cache
def _executable(statement: Any) -> tuple[Any, dict[str, str]]:
    """The statement, and the key in it of each named value. SQLAlchemy reserves columns' names in an UPDATE."""
    keys: dict[str, str] = {}

    def rename(element: Any, **_: Any) -> Any:
        if isinstance(element, BindParameter) and element.required:
            keys[element.key] = f"new_{element.key}" if isinstance(statement, Update) else element.key
            return bindparam(keys[element.key], type_=element.type)
        return None

    renamed = replacement_traverse(statement, {}, rename)
    return renamed if isinstance(statement, Update) else statement, keys


def _execute(prepared: Prepared, db: Connection, values: Mapping[str, Any]) -> Any:
    statement, keys = _executable(prepared._statement)
    return db.execute(statement, {key: values[name] for name, key in keys.items()})


def use_psycopg(connection: type[PlainConnection] = PlainConnection) -> None:
    patch.object(pipeline, "PipelinedConnection", connection).start()


def use_sqlalchemy() -> None:
    use_psycopg()  # SQLAlchemy's statements can't be pipelined
    patch.object(Prepared, "run", _execute).start()
    patch.object(Prepared, "rows", lambda *arguments: _execute(*arguments).all()).start()


def use_fastapi() -> None:
    patch.object(routing, "_shortcut", lambda endpoint, usual: usual).start()


VARIANTS: dict[str, Callable[[], None]] = {
    "fastapi": use_fastapi,
    "sqlalchemy": use_sqlalchemy,
    "psycopg": use_psycopg,
    "psycopg-pipeline": lambda: use_psycopg(PipelineModeConnection),
}

if __name__ == "__main__":
    VARIANTS[sys.argv.pop(1)]()
    main()
