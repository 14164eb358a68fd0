"""A server that serves many tests in turn, since starting one takes longer than most tests."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import psycopg
from sqlalchemy import Engine

from tests.serving import quick_server
from thetatune_server.access.callers import OPERATOR_ID
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine

_DELETE_ALL = (
    "; ".join(
        f"DELETE FROM {table.name}" + f" WHERE id != {OPERATOR_ID}" * (table is schema.accounts)
        for table in reversed(schema.metadata.sorted_tables)
    )
    + "; UPDATE accounts SET blocked = false"
)


@dataclass(frozen=True)
class SharedServer:
    url: str
    database_url: str
    engine: Engine

    def emptied(self):
        """Leave the database as a new one is."""
        try:
            self._empty()
        except psycopg.OperationalError:  # the last test has restarted PostgreSQL
            self.engine.dispose()
            self._empty()
        return self

    def _empty(self):
        with closing(self.engine.raw_connection()) as connection:
            if self.engine.dialect.name == "sqlite":
                connection.executescript(f"BEGIN IMMEDIATE; {_DELETE_ALL}; DELETE FROM sqlite_sequence; COMMIT")
            else:
                others = "FROM pg_class WHERE relkind = 'S' AND relname != 'accounts_id_seq'"
                connection.execute(f"{_DELETE_ALL}; SELECT setval(oid, 1, false) {others}")


@contextmanager
def shared_server(database_url):
    with quick_server(database_url, max_request_rate=10_000) as api:  # or one test's workers would set the next's pace
        yield SharedServer(api.url, database_url, open_engine(database_url))
