"""Cheap marks of what a page shows. A live update whose mark hasn't changed is answered with nothing."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select
from starlette.requests import Request
from starlette.responses import Response

from thetatune_server.errors import NotFound
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.prepared import Prepared, given
from thetatune_server.storage.schema import events, runs
from thetatune_server.web.context import context_of
from thetatune_server.web.rate_limits import metered_read

HEADER = "Thetatune-Version"
_FRESH_SECONDS = 30  # paces and "5 min ago" change with the clock alone

_LAST_EVENT = select(func.max(events.c.id))
_LAST_OF_RUN = _LAST_EVENT.where(events.c.run_id == bindparam("id")).scalar_subquery()
_OF_RUN = Prepared(select(runs.c.reports, runs.c.pairs_out, _LAST_OF_RUN).where(given(runs.c.id)))
_OF_ALL = Prepared(select(func.sum(runs.c.reports), func.sum(runs.c.pairs_out), _LAST_EVENT.scalar_subquery()))


@dataclass(frozen=True)
class _Drawn:
    body: bytes
    headers: dict[str, str]


_for_strangers: LruCache[_Drawn] = LruCache(64)


def of_run(db: Connection, run_id: int) -> str:
    """Every result adds a report to the ledger, and every action an event to the log."""
    if not (rows := _OF_RUN.all(db, id=run_id)):
        raise NotFound(f"There is no run {run_id}.")
    return _marked(*rows[0])


def of_all_runs(db: Connection) -> str:
    return _marked(*_OF_ALL.all(db)[0])


async def update(
    request: Request, known: str, version_of: Callable[[Connection], str], panels: Callable[[Connection], Response]
) -> Response:
    """The panels and their version, or 204 if that is the one that the browser has."""

    def answer(db: Connection) -> Response:
        def drawn() -> _Drawn:
            response = panels(db)
            return _Drawn(bytes(response.body), {**response.headers, HEADER: version})

        if (version := version_of(db)) == known:
            return Response(status_code=204, headers={HEADER: version, "Cache-Control": "no-store"})
        found = drawn() if request.scope["caller"] else _for_strangers.get(_sharing_key(request), drawn)
        return Response(found.body, headers=found.headers)

    return await metered_read(request, answer)


def _sharing_key(request: Request) -> Hashable:
    """Strangers all see the same, so those who ask for one thing within a second share its answer."""
    asked = tuple(part for part in request.query_params.multi_items() if part[0] != "version")
    return context_of(request), request.scope["path"], asked, int(time.monotonic())


def _marked(*counters: object) -> str:
    return "-".join(map(str, (*counters, int(time.time() // _FRESH_SECONDS))))
