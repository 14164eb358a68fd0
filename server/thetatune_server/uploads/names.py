"""The one rule for the names of networks and of books: a name never comes to mean other bytes."""

import time
from typing import Any

from sqlalchemy import Connection, Row, Table

from thetatune.protocol.library import listed_names
from thetatune_server.errors import Conflict
from thetatune_server.storage.connections import insert_new


def claim_name(db: Connection, table: Table, scope: dict[str, str], name: str, sha256: str, **values: Any) -> Row[Any]:
    """The row that lists these bytes under this name, or under it and a piece of their hash. `values` are a new row's.

    The row can't be locked for deletion until the transaction ends.
    """
    for listed in listed_names(name, sha256):
        query = table.select().filter_by(**scope, name=listed).with_for_update(read=True, key_share=True)
        if (row := db.execute(query).first()) is None:
            insert_new(db, table, **scope, name=listed, sha256=sha256, added_at=time.time(), **values)
            row = db.execute(query).one()  # another request may have been first
        if row.sha256 == sha256:
            return row
    raise Conflict(f'Other files have "{name}" and every name that is made from it. Choose another.', field="name")
