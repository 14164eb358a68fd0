"""A PostgreSQL connection that holds statements back until an answer is needed, and then sends them together.

Round trips and the driver's cursors would otherwise cost a lease more than its own work does.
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
    """Statements keep their order: the queue is sent before any cursor is made. An error shows only then."""

    def __init__(self, pgconn: PGconn, *args: Any, **kwargs: Any) -> None:
        super().__init__(pgconn, *args, **kwargs)
        self._queued: list[tuple[str, list[bytes | None], list[Format]]] = []
        self._queued_bytes = 0
        self._statement_names: dict[str, bytes] = {}
        self._unused_names = (b"thetatune_%d" % number for number in itertools.count())
        self._loader = Transformer(self)
        self._expected: list[_Query] = []
        self._answers: dict[_Query, PGresult] = {}
        self._readable, self._ready = _Selector(), _Selector()
        self._readable.register(pgconn.socket, selectors.EVENT_READ)
        self._ready.register(pgconn.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)

    def queue(self, sql: str, values: Sequence[Any] = ()) -> None:
        """The SQL is prepared once and kept, so it must be a constant, with $1, $2 … for its values."""
        self._answers.clear()
        if len(self._queued) >= MAX_QUEUED or self._queued_bytes >= MAX_QUEUED_BYTES:
            self._send()
        self._append(sql, values)

    def prefetch(self, sql: str, values: Sequence[Any]) -> None:
        """This SELECT goes behind the next fetch. Its answer is kept for `fetch` until anything else is sent."""
        self._expected.append((sql, tuple(values)))

    def fetch(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        if (result := self._answers.pop((sql, tuple(values)), None)) is None:
            expected, self._expected = self._expected, []
            self.queue(sql, values)
            for query in expected:
                self._append(*query)
            result, *answers = self._send()[-1 - len(expected) :]
            self._answers = dict(zip(expected, answers, strict=True))
        self._loader.set_pgresult(result)
        return self._loader.load_rows(0, result.ntuples, tuple)

    def cursor(self, *args: Any, **kwargs: Any) -> Any:
        self._answers.clear()
        self._send()
        return super().cursor(*args, **kwargs)

    def commit(self) -> None:
        self._expected, self._answers = [], {}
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
        self._queued, self._queued_bytes, self._expected, self._answers = [], 0, [], {}
        super().rollback()

    def _append(self, sql: str, values: Sequence[Any]) -> None:
        encoded = [value if value is None or isinstance(value, bytes) else str(value).encode() for value in values]
        # Text goes as binary too, or it would end at a NUL instead of being refused.
        formats = [Format.BINARY if isinstance(value, (bytes, str)) else Format.TEXT for value in values]
        self._queued.append((sql, encoded, formats))
        self._queued_bytes += sum(map(len, filter(None, encoded)))

    def _send(self) -> list[PGresult]:
        """Gives a result for each queued statement."""
        if not self._queued:
            return []
        queued, self._queued, self._queued_bytes = self._queued, [], 0
        link = self.pgconn
        prepared_at: dict[str, int] = {}
        try:
            link.enter_pipeline_mode()
            for place, (sql, values, formats) in enumerate(queued):
                if sql not in self._statement_names:
                    self._statement_names[sql] = next(self._unused_names)
                    prepared_at[sql] = place + len(prepared_at)
                    link.send_prepare(self._statement_names[sql], sql.encode())
                link.send_query_prepared(self._statement_names[sql], values, formats, Format.BINARY)
            link.pipeline_sync()
            results = self._receive()
            link.exit_pipeline_mode()
        except BaseException:
            self.close()  # nobody knows how far the exchange got
            raise
        for sql, place in prepared_at.items():
            if results[place].status != ExecStatus.COMMAND_OK:
                del self._statement_names[sql]
        for result in results:
            if result.status == ExecStatus.FATAL_ERROR:
                raise _error_of(result)
        for place in reversed(prepared_at.values()):
            del results[place]
        return results

    def _receive(self) -> list[PGresult]:
        """Waits in a selector, never in libpq, which would keep the interpreter's lock meanwhile."""
        link = self.pgconn
        results: list[PGresult] = []
        while link.flush():
            self._ready.select()
            link.consume_input()
        while True:
            while link.is_busy():
                self._readable.select()
                link.consume_input()
            if (result := link.get_result()) is None:  # between two statements
                if link.status != ConnStatus.OK:
                    raise psycopg.OperationalError(link.error_message.decode(errors="replace"))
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
