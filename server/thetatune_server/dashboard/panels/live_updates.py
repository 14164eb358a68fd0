"""Live updates of a page's panels. Each page has a cheap version string, and an unchanged version gets a 204."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select
from starlette.requests import Request
from starlette.responses import Response

from thetatune_server.access.callers import Caller
from thetatune_server.dashboard import cookies
from thetatune_server.errors import NotFound
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import events, runs
from thetatune_server.web.context import context_of
from thetatune_server.web.rate_limits import rate_limited_read

HEADER = "Thetatune-Version"
_REFRESH_SECONDS = 30  # rates and "5 min ago" change even when nothing happens
_BUSY_PAIRS_OUT = 1000  # with more, the counters change between any two requests
_BUSY_SECONDS = 2
_BUSY = "busy"

_LAST_EVENT = select(func.max(events.c.id))
_LAST_OF_RUN = _LAST_EVENT.where(events.c.run_id == bindparam("id")).scalar_subquery()
_OF_RUN = Prepared(select(runs.c.reports, runs.c.pairs_out, _LAST_OF_RUN).where(matches_param(runs.c.id)))
_OF_ALL = Prepared(select(func.sum(runs.c.reports), func.sum(runs.c.pairs_out), _LAST_EVENT.scalar_subquery()))


@dataclass(frozen=True)
class _Rendered:
    parts: list[bytes]  # the body, split where the viewer's CSRF token goes
    headers: dict[str, str]


_shared: LruCache[_Rendered] = LruCache(64)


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
        if (version := version_of(db)) == known:
            return Response(status_code=204, headers={HEADER: version, "Cache-Control": "no-store"})
        if key := _sharing_key(request, version):
            return _shared_response(request, key, version, lambda: panels(db))
        response = panels(db)
        response.headers[HEADER] = version
        return response

    return await rate_limited_read(request, answer)


def _sharing_key(request: Request, version: str) -> Hashable | None:
    """Equal for requests that may get the same panels, or None if these must be drawn afresh.

    Anonymous visitors share them for a second. Others do so only on a busy server, among those with the same rights.
    """
    asked = tuple(part for part in request.query_params.multi_items() if part[0] != "version")
    page, caller = (context_of(request), request.scope["path"], asked), request.scope["caller"]
    if version.startswith(_BUSY):
        return page, version, _rights(caller)
    return None if caller else (page, int(time.monotonic()))


def _rights(caller: Caller | None) -> Hashable:
    """Equal for viewers who get the same buttons. A tuner's depend on which runs are theirs."""
    if caller is None or not caller.may_launch:
        return caller and "volunteer"
    return "admin" if caller.is_admin else caller.account_id


def _shared_response(request: Request, key: Hashable, version: str, draw: Callable[[], Response]) -> Response:
    token = cookies.csrf_token(request).encode() if request.scope["caller"] else b""  # anonymous panels have no forms

    def rendered() -> _Rendered:
        drawn = draw()
        body, headers = bytes(drawn.body), {name: text for name, text in drawn.headers.items() if name != "set-cookie"}
        return _Rendered(body.split(token) if token else [body], headers | {HEADER: version})

    found = _shared.get(key, rendered)
    response = Response(token.join(found.parts), headers=found.headers)
    cookies.remember_visitor(request, response)
    return response


def _version(reports: int | None, pairs_out: int | None, last_event: int | None) -> str:
    if (pairs_out or 0) > _BUSY_PAIRS_OUT:
        return f"{_BUSY}-{last_event}-{int(time.time() // _BUSY_SECONDS)}"
    return f"{reports}-{pairs_out}-{last_event}-{int(time.time() // _REFRESH_SECONDS)}"
