"""The page of workers and contributors."""

from typing import Any

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.protocol.launch import WorkerSelection
from thetatune_server.access import workers
from thetatune_server.access.callers import Access
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.panels import live_updates
from thetatune_server.dashboard.panels.paging import PageNumber, Paging
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.queries import fleet_totals, joining
from thetatune_server.web.context import base_url, database_of
from thetatune_server.web.rate_limits import rate_limited_read

PAGE_SIZE = 50
TOP_CONTRIBUTORS = 20

pages = Pages()


def _panels(db: Connection, page: int) -> dict[str, Any]:
    totals = fleet_totals.totals(db)
    paging = Paging.nearest(page, PAGE_SIZE, totals.workers)
    listed = workers.list_workers(db, paging.offset, PAGE_SIZE)
    return {
        "totals": totals,
        "paging": paging,
        "workers": listed,
        "run_names": fleet_totals.run_names(db, {run_id for worker in listed for run_id in worker.playing}),
        "blocked_accounts": fleet_totals.blocked_accounts(db),
        "contributors": fleet_totals.top_contributors(db, TOP_CONTRIBUTORS),
        "present": fleet_totals.present_among(db, [worker.id for worker in listed]),
        "pace_seconds": fleet_totals.pace_seconds(db),
    }


@pages.get("/workers", Access.READ)
async def list_workers(request: Request, page: PageNumber = 1) -> Response:
    def listing(db: Connection) -> Response:
        fixed = {
            "version": live_updates.all_runs_version(db),
            "worker_command": joining.worker_command(db, base_url(request)),
        }
        return render(request, "fleet/page.html", **fixed, **_panels(db, page))

    return await rate_limited_read(request, listing)


@pages.get("/live/workers", Access.READ)
async def update_workers(request: Request, page: PageNumber = 1, version: str = "") -> Response:
    def panels(db: Connection) -> Response:
        return render(request, "fleet/panels.html", **_panels(db, page))

    return await live_updates.update(request, version, live_updates.all_runs_version, panels)


@pages.post("/workers/block", Access.ADMIN)
async def block(request: Request) -> Response:
    return await _set_blocked(request, True)


@pages.post("/workers/unblock", Access.ADMIN)
async def unblock(request: Request) -> Response:
    return await _set_blocked(request, False)


async def _set_blocked(request: Request, blocked: bool) -> Response:
    form = form_of(request)
    selection = validated(WorkerSelection, worker_id=form.number("worker_id"), account=form.text("account"))
    await database_of(request).write(workers.set_blocked, selection, blocked)
    return redirect("/accounts" if selection.account else "/workers")
