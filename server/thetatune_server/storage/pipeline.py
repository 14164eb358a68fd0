"""A PostgreSQL connection that queues statements until a result is needed, and then sends them together.

Otherwise round trips and psycopg's cursors cost a lease more than its own work does. The load benchmark's case
`fast_paths` compares it with plain psycopg and with psycopg's own pipeline mode.
"""

import itertools
import selectors
from collections.abc import Sequence
from typing import Any

import psycopg
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, Format, TransactionStatus
from psycopg.pq.abc import PGconn, PGresult

MAX_QUEUED = 256
MAX_QUEUED_BYTES = 4 << 20

_Query = tuple[str, tuple[Any, ...]]
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # neither needs a descriptor of its own


class PipelinedConnection(psycopg.Connection[Any]):
    """Statements run in order, since the queue is sent before any cursor is made.

    A queued statement's error is raised only when the queue is sent.
    """

    def __init__(self, pgconn: PGconn, *args: Any, **kwargs: Any) -> None:
        super().__init__(pgconn, *args, **kwargs)
        self._queued: list[tuple[str, list[bytes | None], list[Format]]] = []
        self._queued_bytes = 0
        self.keeps_statements = False  # set if the session is ours alone, and not a pooler's
        self._statement_names: dict[str, bytes] = {}
        self._unused_names = (b"thetatune_%d" % number for number in itertools.count())
        self._loader = Transformer(self)
        self._prefetches: list[_Query] = []
        self._prefetched: dict[_Query, PGresult] = {}
        self._readable, self._ready = _Selector(), _Selector()
        self._readable.register(pgconn.socket, selectors.EVENT_READ)
        self._ready.register(pgconn.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)

    def queue(self, sql: str, values: Sequence[Any] = ()) -> None:
        """Queue a statement. It may be prepared and kept, so the SQL must be constant, with $1, $2 … for values."""
        self._prefetched.clear()
        if len(self._queued) >= MAX_QUEUED or self._queued_bytes >= MAX_QUEUED_BYTES:
            self._send()
        self._append(sql, values)

    def prefetch(self, sql: str, values: Sequence[Any]) -> None:
        """Send this SELECT along with the next fetch.

        A later `fetch` of it uses the saved result, unless another statement has been queued or sent in between.
        """
        self._prefetches.append((sql, tuple(values)))

    def fetch(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        if (result := self._prefetched.pop(asked := (sql, tuple(values)), None)) is None:
            prefetches, self._prefetches = [query for query in self._prefetches if query != asked], []
            self.queue(sql, values)
            for query in prefetches:
                self._append(*query)
            result, *prefetched = self._send()[-1 - len(prefetches) :]
            self._prefetched = dict(zip(prefetches, prefetched, strict=True))
        self._loader.set_pgresult(result)
        return self._loader.load_rows(0, result.ntuples, tuple)

    def cursor(self, *args: Any, **kwargs: Any) -> Any:
        self._prefetched.clear()
        self._send()
        return super().cursor(*args, **kwargs)

    def commit(self) -> None:
        self._prefetches, self._prefetched = [], {}
        if self._queued or self.pgconn.transaction_status != TransactionStatus.IDLE:
            try:
                self.queue("COMMIT")
                if self._send()[-1].command_status != b"COMMIT":
                    raise psycopg.InternalError("The transaction had failed, and was rolled back.")
            except psycopg.Error:
                if not self.closed:
                    self.rollback()
                raise

    def rollback(self) -> None:
        self._queued, self._queued_bytes, self._prefetches, self._prefetched = [], 0, [], {}
        super().rollback()

    def _append(self, sql: str, values: Sequence[Any]) -> None:
        encoded = [value if value is None or isinstance(value, bytes) else str(value).encode() for value in values]
        # Strings are sent in binary format too. In text format a NUL would cut them short instead of being refused.
        formats = [Format.BINARY if isinstance(value, (bytes, str)) else Format.TEXT for value in values]
        self._queued.append((sql, encoded, formats))
        self._queued_bytes += sum(map(len, filter(None, encoded)))

    def _send(self) -> list[PGresult]:
        """Send the queue, and return a result for each statement."""
        if not self._queued:
            return []
        queued, self._queued, self._queued_bytes = self._queued, [], 0
        pgconn = self.pgconn
        prepared_at: dict[str, int] = {}
        try:
            pgconn.enter_pipeline_mode()
            for index, (sql, values, formats) in enumerate(queued):
                if not self.keeps_statements:
                    pgconn.send_query_params(sql.encode(), values, None, formats, Format.BINARY)
                    continue
                if sql not in self._statement_names:
                    self._statement_names[sql] = next(self._unused_names)
                    prepared_at[sql] = index + len(prepared_at)
                    pgconn.send_prepare(self._statement_names[sql], sql.encode())
                pgconn.send_query_prepared(self._statement_names[sql], values, formats, Format.BINARY)
            pgconn.pipeline_sync()
            results = self._receive()
            pgconn.exit_pipeline_mode()
        except BaseException:
            self.close()  # the connection's state is unknown
            raise
        for sql, index in prepared_at.items():
            if results[index].status != ExecStatus.COMMAND_OK:
                del self._statement_names[sql]
        for result in results:
            if result.status == ExecStatus.FATAL_ERROR:
                raise _error_of(result)
        for index in reversed(prepared_at.values()):
            del results[index]
        return results

    def _receive(self) -> list[PGresult]:
        """Waits in a selector, because waiting inside libpq would hold the GIL."""
        pgconn = self.pgconn
        results: list[PGresult] = []
        while pgconn.flush():
            self._ready.select()
            pgconn.consume_input()
        while True:
            while pgconn.is_busy():
                self._readable.select()
                pgconn.consume_input()
            if (result := pgconn.get_result()) is None:  # between two statements
                if pgconn.status != ConnStatus.OK:
                    raise psycopg.OperationalError(pgconn.error_message.decode(errors="replace"))
            elif result.status == ExecStatus.PIPELINE_SYNC:
                return results
            else:
                results.append(result)


def _error_of(result: PGresult) -> psycopg.Error:
    code = (result.error_field(DiagnosticField.SQLSTATE) or b"").decode()
    message = result.error_field(DiagnosticField.MESSAGE_PRIMARY) or result.error_message
    try:
        kind = psycopg.errors.lookup(code)
    except KeyError:
        kind = psycopg.OperationalError
    return kind(message.decode(errors="replace"))
