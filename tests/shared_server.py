"""A server that serves many tests in turn, since starting one takes longer than most tests."""

from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Engine, text

from tests.serving import quick_server
from thetatune_server.access.callers import OPERATOR_ID
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, writing


@dataclass(frozen=True)
class SharedServer:
    url: str
    database_url: str
    engine: Engine

    def emptied(self):
        """Leave the database as a new one is."""
        with writing(self.engine) as db:
            for table in reversed(schema.metadata.sorted_tables):
                rows = table.delete()
                db.execute(rows.where(table.c.id != OPERATOR_ID) if table is schema.accounts else rows)
            db.execute(schema.accounts.update().values(blocked=False))
            if db.dialect.name == "sqlite":
                db.execute(text("DELETE FROM sqlite_sequence"))
            else:
                others = "FROM pg_class WHERE relkind = 'S' AND relname != 'accounts_id_seq'"
                db.execute(text(f"SELECT setval(oid, 1, false) {others}"))
        self.engine.dispose()  # the test may restart PostgreSQL
        return self


@contextmanager
def shared_server(database_url):
    with quick_server(database_url, max_request_rate=10_000) as api:  # or one test's workers would set the next's pace
        yield SharedServer(api.url, database_url, open_engine(database_url))
