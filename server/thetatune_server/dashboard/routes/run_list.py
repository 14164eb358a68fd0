"""The list of runs."""

from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from thetatune.protocol.fields import Line
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Access
from thetatune_server.dashboard.panels import live_updates
from thetatune_server.dashboard.panels.paging import PageNumber, Paging
from thetatune_server.dashboard.rendering import render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.queries import run_views
from thetatune_server.queries.run_views import KindFilter
from thetatune_server.web.rate_limits import rate_limited_read

PAGE_SIZE = 20

pages = Pages()

_STATUSES = {
    "active": [status for status in RunStatus if not status.ended],
    "finished": [RunStatus.FINISHED],
    "stopped": [RunStatus.STOPPED],
    "failed": [RunStatus.FAILED],
}


class Filters(BaseModel):
    search: Line = ""
    show: Literal["all", "active", "finished", "stopped", "failed", "archived"] = "all"
    kind: KindFilter = "all"
    owner: Line = ""
    page: PageNumber = 1
    version: str = ""


def _listing(db: Connection, filters: Filters) -> dict[str, Any]:
    statuses, archived = _STATUSES.get(filters.show, []), filters.show == "archived"
    offset = (filters.page - 1) * PAGE_SIZE
    found = run_views.list_runs(
        db, filters.search.strip(), statuses, archived, offset, PAGE_SIZE, filters.owner, filters.kind
    )
    paging = Paging.nearest(filters.page, PAGE_SIZE, found.total)
    if paging.number != filters.page:
        return _listing(db, filters.model_copy(update={"page": paging.number}))
    return {"runs": found.runs, "paging": paging, "filters": filters}


@pages.get("/", Access.READ)
@pages.get("/runs", Access.READ)
async def list_runs(request: Request, filters: Annotated[Filters, Query()]) -> Response:
    def page(db: Connection) -> Response:
        return render(
            request, "run_list/page.html", live_version=live_updates.all_runs_version(db), **_listing(db, filters)
        )

    return await rate_limited_read(request, page)


@pages.get("/live/runs", Access.READ)
async def update_runs(request: Request, filters: Annotated[Filters, Query()]) -> Response:
    def panels(db: Connection) -> Response:
        return render(request, "run_list/panels.html", **_listing(db, filters))

    return await live_updates.update(request, filters.version, live_updates.all_runs_version, panels)
