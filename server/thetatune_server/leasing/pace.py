"""The pace: how long each worker lets pass between its requests, so that all of them together keep to a budget.

    pace = workers that are present / (the budget − the rate of requests that don't heed the pace)

Every process counts the workers in the database. It keeps its own rate of unpaced requests in a row of `paces`, where
the others read it.
"""

import asyncio
import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy import Connection, bindparam

from thetatune.protocol.pace import MAX_PACE_SECONDS
from thetatune_server.access import workers
from thetatune_server.errors import Unavailable
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import paces

PACES_PER_LEASE = 3  # so that a lease survives one lost request
_LEAST_SHARE = 0.25  # of the budget, which paced workers get however much the others ask
_RATE_SECONDS = 60.0  # the rate of unpaced requests is a mean over about this long
_READ_EVERY_SECONDS = 1.0
_SAVE_EVERY_SECONDS = 5.0
_COUNTED_PER_SECOND = 2000  # a larger fleet is counted less often, so that counting it costs no more
_KEPT_SECONDS = 86_400  # the row of a process that has ended
_SHORTEST_OUTAGE_SECONDS = 60.0
_LONG_PACE = 5.0  # a shorter one needn't be kept through an outage, and a worker that ignores it needs no longer lease
_RECOVERY_PACES = 1.5


@dataclass(frozen=True)
class Pace:
    """What follows from the pace, for one request."""

    shortest_lease: float
    seconds: float = 0.0
    workers: int = 0
    heeded: bool = True  # by the worker that is asking
    recovering: bool = False  # from an outage: workers that seem to have gone may only be waiting for their turn
    note_arrival: Callable[[], None] = lambda: None  # call it for a worker that wasn't present

    @property
    def lease_seconds(self) -> float:
        """A worker that doesn't heed the pace sends fewer heartbeats for a longer lease."""
        lengthened = self.heeded or self.seconds >= _LONG_PACE
        return max(self.shortest_lease, PACES_PER_LEASE * self.seconds * lengthened)

    @property
    def longest_silence(self) -> float:
        """A worker that is running asks again within this many seconds, whether it is playing or idle."""
        return max(min(max(self.shortest_lease, 20.0), 120.0), 2 * self.seconds)


@dataclass
class _Row:
    """A row of `paces`: what one process knew when it last served a worker."""

    process: str
    at: float = 0.0
    seconds: float = 0.0
    workers: int = 0
    unpaced_rate: float = 0.0
    recovering_until: float = 0.0

    def unpaced_rate_at(self, now: float) -> float:
        return self.unpaced_rate * math.exp(-abs(now - self.at) / _RATE_SECONDS)


_ROWS = Rows(paces, _Row)
_ALL = _ROWS.query(_ROWS.select().order_by(paces.c.at))
_DELETE = Prepared(paces.delete().where(matches_param(paces.c.process) | (paces.c.at < bindparam("before"))))


def _read(db: Connection) -> list[_Row]:
    return _ALL.all(db)


def _save(db: Connection, row: _Row) -> None:
    _DELETE.run(db, {"process": row.process, "before": row.at - _KEPT_SECONDS})
    _ROWS.insert(db, row)


class Pacer:
    """Works out the pace for one server process. It does so as requests come, so an idle server does nothing."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self._own = _Row(secrets.token_hex(8))  # only its rate is kept up to date
        self._others_rate = 0.0
        self._counted = self._arrivals = self._before_outage = 0
        self._read_at = self._counted_at = self._saved_at = self._recovering_until = 0.0
        self._refreshing = asyncio.Lock()

    async def pace_for_request(self, *, heeds_pace: bool) -> Pace:
        """Count a worker's request, and give the present pace."""
        now = time.time()
        self._own.unpaced_rate, self._own.at = self._own.unpaced_rate_at(now) + (not heeds_pace) / _RATE_SECONDS, now
        # While one request refreshes the figures, the others go on with the old ones, if those are recent.
        if self._is_stale(now) and not (self._refreshing.locked() and abs(now - self._read_at) < _RATE_SECONDS):
            async with self._refreshing:
                if self._is_stale(now := time.time()):
                    await self._refresh(now)
        return self._pace(now, heeds_pace)

    def _is_stale(self, now: float) -> bool:
        return abs(now - self._read_at) > _READ_EVERY_SECONDS

    def _pace(self, now: float, heeded: bool = True) -> Pace:
        budget, recovering = self._settings.max_request_rate, now < self._recovering_until
        present = max(1, self._counted + self._arrivals, self._before_outage if recovering else 0)
        left = max(budget - self._own.unpaced_rate - self._others_rate, _LEAST_SHARE * budget)
        seconds = round(min(present / left, MAX_PACE_SECONDS), 3)
        return Pace(self._settings.lease_seconds, seconds, present, heeded, recovering, self._note_arrival)

    def _note_arrival(self) -> None:
        self._arrivals += 1

    async def _refresh(self, now: float) -> None:
        rows = await self._database.look_up(_read)
        self._others_rate = sum(row.unpaced_rate_at(now) for row in rows if row.process != self._own.process)
        self._notice_outage(rows, now)
        if abs(now - self._counted_at) > self._counted / _COUNTED_PER_SECOND:
            arrivals = self._arrivals
            self._counted = await self._database.look_up(workers.count_present, now)
            self._counted_at, self._arrivals = now, self._arrivals - arrivals
        self._read_at = now
        if abs(now - self._saved_at) > _SAVE_EVERY_SECONDS:
            self._saved_at, pace = now, self._pace(now)
            row = replace(
                self._own, seconds=pace.seconds, workers=pace.workers, recovering_until=self._recovering_until
            )
            with suppress(Unavailable):  # the request will meet that trouble by itself
                await self._database.write_batched(_save, row)

    def _notice_outage(self, rows: list[_Row], now: float) -> None:
        """After an outage no worker seems to be present. Go on with the old count until all have had their turn."""
        if not rows:
            return
        last, furthest = rows[-1], max(rows, key=lambda row: row.recovering_until)
        if last.seconds >= _LONG_PACE and now - last.at > max(last.seconds, _SHORTEST_OUTAGE_SECONDS):
            self._before_outage, self._recovering_until = last.workers, now + _RECOVERY_PACES * last.seconds
        elif furthest.recovering_until > self._recovering_until:
            self._before_outage, self._recovering_until = furthest.workers, furthest.recovering_until
