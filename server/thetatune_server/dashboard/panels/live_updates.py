"""Live updates of a page's panels. Each page has a cheap version string, and an unchanged version gets a 204."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select
from starlette.requests import Request
from starlette.responses import Response

from thetatune_server.errors import NotFound
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import events, runs
from thetatune_server.web.context import context_of
from thetatune_server.web.rate_limits import rate_limited_read

HEADER = "Thetatune-Version"
_REFRESH_SECONDS = 30  # rates and "5 min ago" change even when nothing happens

_LAST_EVENT = select(func.max(events.c.id))
_LAST_OF_RUN = _LAST_EVENT.where(events.c.run_id == bindparam("id")).scalar_subquery()
_OF_RUN = Prepared(select(runs.c.reports, runs.c.pairs_out, _LAST_OF_RUN).where(matches_param(runs.c.id)))
_OF_ALL = Prepared(select(func.sum(runs.c.reports), func.sum(runs.c.pairs_out), _LAST_EVENT.scalar_subquery()))


@dataclass(frozen=True)
class _Rendered:
    body: bytes
    headers: dict[str, str]


_anonymous_cache: LruCache[_Rendered] = LruCache(64)


def run_version(db: Connection, run_id: int) -> str:
    """Changes whenever the run does: every result adds a report to the ledger, and every action logs an event."""
    if not (rows := _OF_RUN.all(db, id=run_id)):
        raise NotFound(f"There is no run {run_id}.")
    return _version(*rows[0])


def all_runs_version(db: Connection) -> str:
    return _version(*_OF_ALL.all(db)[0])


async def update(
    request: Request, known: str, version_of: Callable[[Connection], str], panels: Callable[[Connection], Response]
) -> Response:
    """Returns the panels and their version, or 204 if the browser already has that version."""

    def answer(db: Connection) -> Response:
        def rendered() -> _Rendered:
            response = panels(db)
            return _Rendered(bytes(response.body), {**response.headers, HEADER: version})

        if (version := version_of(db)) == known:
            return Response(status_code=204, headers={HEADER: version, "Cache-Control": "no-store"})
        found = rendered() if request.scope["caller"] else _anonymous_cache.get(_cache_key(request), rendered)
        return Response(found.body, headers=found.headers)

    return await rate_limited_read(request, answer)


def _cache_key(request: Request) -> Hashable:
    """Anonymous visitors all see the same page, so identical requests within one second share a response."""
    asked = tuple(part for part in request.query_params.multi_items() if part[0] != "version")
    return context_of(request), request.scope["path"], asked, int(time.monotonic())


def _version(*counters: object) -> str:
    return "-".join(map(str, (*counters, int(time.time() // _REFRESH_SECONDS))))
