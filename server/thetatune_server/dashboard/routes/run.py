"""A run's page, its live updates, and the lists that are too long for it."""

from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from thetatune.protocol.fields import Line
from thetatune_server.access.callers import Access
from thetatune_server.dashboard.kinds import pages_of
from thetatune_server.dashboard.kinds.base import RunPage
from thetatune_server.dashboard.panels import live_updates
from thetatune_server.dashboard.panels.chart_data import MOVED_MOST
from thetatune_server.dashboard.panels.paging import PageNumber, Paging
from thetatune_server.dashboard.panels.parameter_table import SortKey, Subset, TableQuery
from thetatune_server.dashboard.panels.run_panels import run_panels
from thetatune_server.dashboard.rendering import render, render_json
from thetatune_server.dashboard.routing import Pages
from thetatune_server.errors import NotFound
from thetatune_server.kinds import kind_of
from thetatune_server.queries import run_views
from thetatune_server.queries.faults import list_faults
from thetatune_server.runs import contributions, events
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run, read_run
from thetatune_server.uploads import books
from thetatune_server.web.context import base_url
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id

LIST_SIZE = 100

pages = Pages()

Columns = Annotated[str, Query(pattern=rf"^([0-9]{{1,6}}(,[0-9]{{1,6}}){{0,{MOVED_MOST - 1}}})?$")]


class RunPageQuery(BaseModel):
    search: Line = ""
    verdict: Subset | Literal[""] = ""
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


def _panels(db: Connection, request: Request, run: Run, view: RunPageQuery) -> dict[str, Any]:
    shared = run_panels(kind := kind_of(db, run), request.scope["caller"])
    url = f"{base_url(request)}/runs/{run.id}"
    page = RunPage(shared["run"], shared["verifications"], view.table, url, shared["stages"])
    return shared | pages_of(run.kind).panels(kind, page)


@pages.get("/runs/{run_id}", Access.READ)
async def show_run(request: Request, run_id: Id, view: Annotated[RunPageQuery, Query()]) -> Response:
    def page(db: Connection) -> Response:
        version, run = live_updates.run_version(db, run_id), read_run(db, run_id)
        book, panels = config_of(db, run).book, _panels(db, request, run, view)
        fixed = {"live_version": version, "book": books.view(db, book.sha256, book.variant)}
        return render(request, f"{run.kind}/page.html", **fixed, **panels)

    return await rate_limited_read(request, page)


@pages.get("/live/runs/{run_id}", Access.READ)
async def update_run(request: Request, run_id: Id, view: Annotated[RunPageQuery, Query()]) -> Response:
    def panels(db: Connection) -> Response:
        run = read_run(db, run_id)
        return render(request, f"{run.kind}/panels.html", **_panels(db, request, run, view))

    return await live_updates.update(request, view.version, lambda db: live_updates.run_version(db, run_id), panels)


@pages.get("/live/runs/{run_id}/curves", Access.READ)
async def run_curves(
    request: Request, run_id: Id, columns: Columns = "", since: Annotated[int, Query(ge=0, lt=2**62)] = 0
) -> Response:
    def answer(db: Connection) -> Response:
        run = read_run(db, run_id)
        return render_json(request, pages_of(run.kind).curves(db, run, _numbers(columns), since))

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


@pages.get("/runs/{run_id}/faults/{fault_id}", Access.READ)
async def run_fault(request: Request, run_id: Id, fault_id: Id, page: PageNumber = 1) -> Response:
    def details(db: Connection) -> Response:
        if not (fault := next((kept for kept in list_faults(db, run_id) if kept.id == fault_id), None)):
            raise NotFound(f"Run {run_id} has kept no fault {fault_id}.")
        paging = Paging.nearest(page, LIST_SIZE, len(fault.plus))
        names, run = list(fault.plus)[paging.offset : paging.end], run_views.summary(db, run_id)
        return render(request, "run/fault.html", run=run, fault=fault, names=names, paging=paging)

    return await rate_limited_read(request, details)


@pages.get("/runs/{run_id}/log", Access.READ)
async def run_log(
    request: Request, run_id: Id, before: Annotated[int | None, Query(ge=0, lt=2**63)] = None
) -> Response:
    """A deleted run keeps its log."""
    found = await rate_limited_read(request, events.latest, run_id, LIST_SIZE, before)
    return render(request, "run/all_events.html", run_id=run_id, events=found[::-1], more=len(found) == LIST_SIZE)
