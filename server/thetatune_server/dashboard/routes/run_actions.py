"""The controls on a run's page. An action that needs input, or can't be undone, has a form page of its own."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.formats.numbers import format_number
from thetatune.protocol.launch import Extension, RunChanges, VerificationRequest, WorkerSelection
from thetatune.protocol.views import RunSummary
from thetatune_server.access import workers
from thetatune_server.access.callers import Access, Caller
from thetatune_server.dashboard.forms import launch_form
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.errors import NotFound
from thetatune_server.queries import run_views
from thetatune_server.run_actions import approval, lifecycle, purges
from thetatune_server.runs import contributions
from thetatune_server.runs.run import Run, controlled_run, own_run
from thetatune_server.web.context import caller_of, database_of
from thetatune_server.web.routing import Id

pages = Pages()


async def _own_run(
    request: Request, run_id: int, check: Callable[[Connection, Caller, int], Run] = own_run
) -> RunSummary:
    await database_of(request).read(check, caller_of(request), run_id)
    return await database_of(request).read(run_views.summary, run_id)


async def _change(
    request: Request, change: Callable[..., object], run_id: int, *arguments: Any, at: str = ""
) -> Response:
    await database_of(request).write(change, caller_of(request), run_id, *arguments)
    return redirect(f"/runs/{run_id}{at}")


@pages.post("/runs/{run_id}/approve", Access.MAINTAIN)
async def approve(request: Request, run_id: Id) -> Response:
    return await _change(request, approval.approve, run_id)


@pages.post("/runs/{run_id}/pause", Access.TUNE)
async def pause(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.pause, run_id)


@pages.post("/runs/{run_id}/resume", Access.TUNE)
async def resume(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.resume, run_id)


@pages.post("/runs/{run_id}/archive", Access.TUNE)
async def archive(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.set_archived, run_id, True)


@pages.post("/runs/{run_id}/unarchive", Access.TUNE)
async def unarchive(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.set_archived, run_id, False)


@pages.get("/runs/{run_id}/stop", Access.TUNE)
async def stop_form(request: Request, run_id: Id) -> Response:
    return render(request, "run_actions/stop.html", run=await _own_run(request, run_id, controlled_run))


@pages.post("/runs/{run_id}/stop", Access.TUNE, stop_form)
async def stop(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.stop, run_id)


@pages.get("/runs/{run_id}/delete", Access.TUNE)
async def delete_form(request: Request, run_id: Id) -> Response:
    return render(request, "run_actions/delete.html", run=await _own_run(request, run_id))


@pages.post("/runs/{run_id}/delete", Access.TUNE, delete_form)
async def delete(request: Request, run_id: Id) -> Response:
    await database_of(request).write(lifecycle.delete, caller_of(request), run_id)
    return redirect("/")


@pages.get("/runs/{run_id}/extend", Access.TUNE)
async def extend_form(request: Request, run_id: Id) -> Response:
    run = await _own_run(request, run_id)
    form_of(request).prefill({"pairs": max(run.pairs // 2, 1)})
    return render(request, "run_actions/extend.html", run=run)


@pages.post("/runs/{run_id}/extend", Access.TUNE, extend_form)
async def extend(request: Request, run_id: Id) -> Response:
    extension = validated(Extension, pairs=form_of(request).count("pairs"))
    return await _change(request, lifecycle.extend, run_id, extension.pairs)


@pages.get("/runs/{run_id}/edit", Access.TUNE)
async def edit_form(request: Request, run_id: Id) -> Response:
    run = await _own_run(request, run_id, controlled_run)
    form_of(request).prefill({"name": run.name, "priority": run.priority, "weight": format_number(run.weight)})
    return render(request, "run_actions/edit.html", run=run)


@pages.post("/runs/{run_id}/edit", Access.TUNE, edit_form)
async def change(request: Request, run_id: Id) -> Response:
    form = form_of(request)
    changes = validated(RunChanges, name=form["name"], priority=form.number("priority"), weight=form.number("weight"))
    return await _change(request, lifecycle.change, run_id, changes)


@pages.get("/runs/{run_id}/verify", Access.TUNE)
async def verify_form(request: Request, run_id: Id, longer: bool = False) -> Response:
    run = await _own_run(request, run_id)
    await database_of(request).read(lifecycle.verifiable_run, caller_of(request), run_id)
    usual = launch_form.LIMIT_DEFAULTS | launch_form.SPRT_DEFAULTS | {"check": "match", "pairs": 1000}
    limit = launch_form.limit_values(run.limit and run.limit.longer()) | ({} if longer else {"limit_kind": "same"})
    form_of(request).prefill(usual | limit | {"lean": "on" if run.verification and run.verification.lean else None})
    return render(request, "run_actions/verify.html", run=run)


@pages.post("/runs/{run_id}/verify", Access.TUNE, verify_form)
async def verify(request: Request, run_id: Id, longer: bool = False) -> Response:
    form = form_of(request)
    sprt, limit = launch_form.sprt_of(form), launch_form.limit_of(form)
    pairs = form.count("sprt_pairs" if sprt else "pairs")
    asked = validated(VerificationRequest, pairs=pairs, sprt=sprt, limit=limit, lean=bool(form["lean"]))
    return await _change(request, lifecycle.request_verification, run_id, asked, at="#verification")


@pages.post("/runs/{run_id}/verifications/{verification_id}/cancel", Access.TUNE)
async def cancel_verification(request: Request, run_id: Id, verification_id: Id) -> Response:
    return await _change(request, lifecycle.cancel_verification, run_id, verification_id, at="#verification")


@pages.post("/runs/{run_id}/readmit", Access.TUNE)
async def readmit(request: Request, run_id: Id) -> Response:
    selection = validated(WorkerSelection, worker_id=form_of(request).number("worker_id"))
    return await _change(request, lifecycle.readmit, run_id, selection, at="#workers")


@pages.get("/runs/{run_id}/workers/{worker_id}/purge", Access.TUNE)
async def purge_form(request: Request, run_id: Id, worker_id: Id) -> Response:
    run = await _own_run(request, run_id)

    def page(db: Connection) -> Response:
        if (contribution := contributions.find(db, run_id, worker_id)) is None:
            raise NotFound(f"No such worker has played run {run_id}.")
        account, _, name = workers.full_name(db, worker_id).partition("/")
        return render(request, "run_actions/purge.html", run=run, contribution=contribution, account=account, name=name)

    return await database_of(request).read(page)


@pages.post("/runs/{run_id}/workers/{worker_id}/purge", Access.TUNE, purge_form)
async def purge(request: Request, run_id: Id, worker_id: Id) -> Response:
    account = form_of(request).text("account")
    selection = validated(WorkerSelection, account=account, worker_id=None if account else worker_id)
    await purges.purge_results(database_of(request), caller_of(request), run_id, selection)
    return redirect(f"/runs/{run_id}#workers")


@pages.post("/runs/{run_id}/purges/{purge_id}/undo", Access.TUNE)
async def undo_purge(request: Request, run_id: Id, purge_id: Id) -> Response:
    await purges.undo_purge(database_of(request), caller_of(request), run_id, purge_id)
    return redirect(f"/runs/{run_id}#workers")
