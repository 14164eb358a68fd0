"""A run's page, its live updates, and the lists that are too long for it."""

from typing import Annotated, Literal

from fastapi import Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from thetatune.protocol.fields import Line
from thetatune.stats.verdicts import Verdict
from thetatune_server.access.callers import Access
from thetatune_server.dashboard.panels import live_updates
from thetatune_server.dashboard.panels.chart_data import MOVED_MOST, chart_data
from thetatune_server.dashboard.panels.paging import PageNumber, Paging
from thetatune_server.dashboard.panels.parameter_table import SortKey, TableQuery
from thetatune_server.dashboard.panels.run_panels import run_panels
from thetatune_server.dashboard.rendering import render, render_json
from thetatune_server.dashboard.routing import Pages
from thetatune_server.runs import contributions, events
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import read_run
from thetatune_server.uploads import books
from thetatune_server.views import exports
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id

LIST_SIZE = 100

pages = Pages()

Columns = Annotated[str, Query(pattern=rf"^([0-9]{{1,6}}(,[0-9]{{1,6}}){{0,{MOVED_MOST - 1}}})?$")]


class RunPageQuery(BaseModel):
    search: Line = ""
    verdict: Verdict | Literal[""] = ""
    sort: SortKey | None = None
    order: Literal["up", "down"] = "up"
    page: PageNumber = 1
    rows: Columns = ""
    version: str = ""

    @property
    def table(self) -> TableQuery:
        descending = self.order == "down"
        return TableQuery(self.search, self.verdict or None, self.sort, descending, self.page, _numbers(self.rows))


def _numbers(columns: str) -> list[int]:
    return [int(column) for column in columns.split(",") if column]


@pages.get("/runs/{run_id}", Access.READ)
async def show_run(request: Request, run_id: Id, view: Annotated[RunPageQuery, Query()]) -> Response:
    def page(db: Connection) -> Response:
        version, book = live_updates.run_version(db, run_id), config_of(db, read_run(db, run_id)).book
        fixed = {"version": version, "book": books.view(db, book.sha256, book.variant), "exports": exports.EXPORTS}
        return render(request, "run/page.html", **fixed, **run_panels(db, run_id, request.scope["caller"], view.table))

    return await rate_limited_read(request, page)


@pages.get("/live/runs/{run_id}", Access.READ)
async def update_run(request: Request, run_id: Id, view: Annotated[RunPageQuery, Query()]) -> Response:
    def panels(db: Connection) -> Response:
        return render(request, "run/panels.html", **run_panels(db, run_id, request.scope["caller"], view.table))

    return await live_updates.update(request, view.version, lambda db: live_updates.run_version(db, run_id), panels)


@pages.get("/live/runs/{run_id}/curves", Access.READ)
async def run_curves(
    request: Request, run_id: Id, columns: Columns = "", since: Annotated[int, Query(ge=0, lt=2**62)] = 0
) -> Response:
    def answer(db: Connection) -> Response:
        return render_json(request, chart_data(db, read_run(db, run_id), _numbers(columns), since))

    return await rate_limited_read(request, answer)


@pages.get("/runs/{run_id}/workers", Access.READ)
async def run_workers(request: Request, run_id: Id, page: PageNumber = 1) -> Response:
    def listing(db: Connection) -> Response:
        run, caller = read_run(db, run_id), request.scope["caller"]
        paging = Paging.nearest(page, LIST_SIZE, run.players)
        workers = contributions.list_contributions(db, run_id, paging.offset, LIST_SIZE)
        manages = bool(caller and caller.manages(run.owner_id))
        return render(request, "run/all_workers.html", run=run, workers=workers, paging=paging, manages=manages)

    return await rate_limited_read(request, listing)


@pages.get("/runs/{run_id}/log", Access.READ)
async def run_log(
    request: Request, run_id: Id, before: Annotated[int | None, Query(ge=0, lt=2**63)] = None
) -> Response:
    """A deleted run keeps its log."""
    found = await rate_limited_read(request, events.latest, run_id, LIST_SIZE, before)
    return render(request, "run/all_events.html", run_id=run_id, events=found[::-1], more=len(found) == LIST_SIZE)
