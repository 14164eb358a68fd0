"""Routes for a run's owner, and for maintainers and admins."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from thetatune.protocol.launch import Extension, RunChanges, VerificationRequest, WorkerSelection
from thetatune.protocol.views import Purge, RunView
from thetatune_server.access.callers import Access
from thetatune_server.queries import run_views
from thetatune_server.run_actions import approval, lifecycle, purges
from thetatune_server.web.context import caller_of, database_of
from thetatune_server.web.routing import Id, Routes, encoded_response

routes = Routes("controls")


async def _change(
    request: Request, change: Callable[..., None], run_id: int, *arguments: Any, status: int = 200
) -> Response:
    database = database_of(request)
    await database.write(change, caller_of(request), run_id, *arguments)
    return encoded_response(await database.read(run_views.view_json, run_id), status)


@routes.add("POST", "/runs/{run_id}/approve", Access.MAINTAIN, response_model=RunView)
async def approve_run(request: Request, run_id: Id) -> Response:
    """Let a run that waits for approval be played, with its later stages. Its `review` lists what to read first."""
    return await _change(request, approval.approve, run_id)


@routes.add("POST", "/runs/{run_id}/pause", Access.TUNE, response_model=RunView)
async def pause_run(request: Request, run_id: Id) -> Response:
    """Stop leasing pairs. Results for pairs that are already leased still count."""
    return await _change(request, lifecycle.pause, run_id)


@routes.add("POST", "/runs/{run_id}/resume", Access.TUNE, response_model=RunView)
async def resume_run(request: Request, run_id: Id, release: bool = False) -> Response:
    """Resume a paused or failed run, or launch a next stage that was refused.

    With `release`, pairs that are leased are offered again at once.
    """
    return await _change(request, lifecycle.resume, run_id, release)


@routes.add("POST", "/runs/{run_id}/stop", Access.TUNE, response_model=RunView)
async def stop_run(request: Request, run_id: Id) -> Response:
    """Stop the run permanently. Its values can still be exported, verified and forked."""
    return await _change(request, lifecycle.stop, run_id)


@routes.add("POST", "/runs/{run_id}/extend", Access.TUNE, response_model=RunView)
async def extend_run(request: Request, run_id: Id, body: Extension) -> Response:
    """Add pairs, even to a finished run, which is verified again at its new end.

    The gains keep decaying on their original schedule, so they end a little below `c_end` and `r_end`.
    A test can be extended unless its SPRT has ended.
    """
    return await _change(request, lifecycle.extend, run_id, body.pairs)


@routes.add("PATCH", "/runs/{run_id}", Access.TUNE, response_model=RunView)
async def change_run(request: Request, run_id: Id, body: RunChanges) -> Response:
    return await _change(request, lifecycle.change, run_id, body)


@routes.add("POST", "/runs/{run_id}/archive", Access.TUNE, response_model=RunView)
async def archive_run(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.set_archived, run_id, True)


@routes.add("POST", "/runs/{run_id}/unarchive", Access.TUNE, response_model=RunView)
async def unarchive_run(request: Request, run_id: Id) -> Response:
    return await _change(request, lifecycle.set_archived, run_id, False)


@routes.add("DELETE", "/runs/{run_id}", Access.TUNE, status_code=204)
async def delete_run(request: Request, run_id: Id) -> None:
    """Remove a run that has ended, with its results. Only its log stays."""
    await database_of(request).write(lifecycle.delete, caller_of(request), run_id)


@routes.add("POST", "/runs/{run_id}/verifications", Access.TUNE, status_code=201, response_model=RunView)
async def verify_run(request: Request, run_id: Id, body: VerificationRequest) -> Response:
    """Start a match of the current values against the start values. The tune goes on."""
    return await _change(request, lifecycle.request_verification, run_id, body, status=201)


@routes.add("DELETE", "/runs/{run_id}/verifications/{verification_id}", Access.TUNE, response_model=RunView)
async def cancel_verification(request: Request, run_id: Id, verification_id: Id) -> Response:
    return await _change(request, lifecycle.cancel_verification, run_id, verification_id)


@routes.add("POST", "/runs/{run_id}/purges", Access.TUNE, status_code=201)
async def purge_results(request: Request, run_id: Id, body: WorkerSelection) -> Purge:
    """Set these workers' results aside, rebuild θ without them, and hand their pairs out again."""
    return await purges.purge_results(database_of(request), caller_of(request), run_id, body)


@routes.add("POST", "/runs/{run_id}/purges/{purge_id}/undo", Access.TUNE)
async def undo_purge(request: Request, run_id: Id, purge_id: Id) -> Purge:
    """Restore the purged results in their original order, except for pairs that have been played again."""
    return await purges.undo_purge(database_of(request), caller_of(request), run_id, purge_id)


@routes.add("POST", "/runs/{run_id}/readmit", Access.TUNE, response_model=RunView)
async def readmit_workers(request: Request, run_id: Id, body: WorkerSelection) -> Response:
    """Let workers that were flagged, or that left, lease this run's pairs again."""
    return await _change(request, lifecycle.readmit, run_id, body)
