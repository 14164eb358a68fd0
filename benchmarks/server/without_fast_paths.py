"""The server with one of its fast paths replaced by the plain library call, for the load benchmark's `fast_paths`.

python -m benchmarks.server.without_fast_paths VARIANT serve ...
"""

import sys
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any
from unittest.mock import patch

from sqlalchemy import BindParameter, Connection, Update, bindparam
from sqlalchemy.sql.visitors import replacement_traverse

from thetatune_cli.main import main
from thetatune_server.storage import unit_of_work
from thetatune_server.storage.prepared import Prepared
from thetatune_server.web import routing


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
    statement, keys = _executable(prepared.statement)
    work = db.info.pop(unit_of_work.KEY, None)  # `Prepared` tells it of the statement, so SQLAlchemy's events mustn't
    try:
        return db.execute(statement, {key: values[name] for name, key in keys.items()})
    finally:
        db.info[unit_of_work.KEY] = work


def use_sqlalchemy() -> None:
    patch.object(Prepared, "execute", _execute).start()


def use_fastapi() -> None:
    patch.object(routing, "_shortcut", lambda route, *_: route.app).start()


VARIANTS: dict[str, Callable[[], None]] = {
    "fastapi": use_fastapi,
    "sqlalchemy": use_sqlalchemy,
}

if __name__ == "__main__":
    VARIANTS[sys.argv.pop(1)]()
    main()
