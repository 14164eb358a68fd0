"""The list of runs."""

from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from thetatune.protocol.fields import Line
from thetatune.protocol.views import RunStatus
from thetatune_server.access.callers import Access
from thetatune_server.api.limits import metered_read
from thetatune_server.dashboard import answers, versions
from thetatune_server.dashboard.guard import Pages
from thetatune_server.dashboard.paging import PageNumber, Paging
from thetatune_server.dashboard.rendering import render
from thetatune_server.runs import views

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
    owner: Line = ""
    page: PageNumber = 1
    version: str = ""


def _listing(db: Connection, filters: Filters) -> dict[str, Any]:
    statuses, archived = _STATUSES.get(filters.show, []), filters.show == "archived"
    offset = (filters.page - 1) * PAGE_SIZE
    found = views.list_runs(db, filters.search.strip(), statuses, archived, offset, PAGE_SIZE, filters.owner)
    paging = Paging.nearest(filters.page, PAGE_SIZE, found.total)
    if paging.number != filters.page:
        return _listing(db, filters.model_copy(update={"page": paging.number}))
    return {"runs": found.runs, "paging": paging, "filters": filters, "finding": answers.finding}


@pages.get("/", Access.READ)
@pages.get("/runs", Access.READ)
async def list_runs(request: Request, filters: Annotated[Filters, Query()]) -> Response:
    def page(db: Connection) -> Response:
        return render(request, "runs.html", version=versions.of_all_runs(db), **_listing(db, filters))

    return await metered_read(request, page)


@pages.get("/live/runs", Access.READ)
async def update_runs(request: Request, filters: Annotated[Filters, Query()]) -> Response:
    def panels(db: Connection) -> Response:
        return render(request, "runs_panels.html", **_listing(db, filters))

    return await versions.update(request, filters.version, versions.of_all_runs, panels)
