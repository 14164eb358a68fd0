"""Routes that launch runs and show them."""

from typing import Annotated
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.responses import PlainTextResponse

from thetatune.protocol.fields import Name
from thetatune.protocol.launch import Fork, Launch, ScreenLaunch, TestLaunch
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import (
    CheckPoint,
    ContributionView,
    Event,
    FaultView,
    History,
    Purge,
    Replay,
    RunList,
    RunSummary,
    RunView,
)
from thetatune_server.access.callers import Access
from thetatune_server.executors import for_tuners
from thetatune_server.kinds.screen import draft_screen
from thetatune_server.kinds.test import draft_test
from thetatune_server.kinds.tune_launch import draft_tune
from thetatune_server.queries import exports, run_views
from thetatune_server.queries.faults import list_faults
from thetatune_server.queries.run_views import KindFilter
from thetatune_server.run_actions import launch, purges
from thetatune_server.run_actions.commits import resolve_commits
from thetatune_server.run_actions.launch_requests import start_requested
from thetatune_server.runs import contributions, events
from thetatune_server.web.bodies import PARAMS_BODY
from thetatune_server.web.context import caller_of, context_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id, Offset, PageSize, Routes, Text, encoded_response, json_response

WARNING_HEADER = "Thetatune-Warning"

routes = Routes("runs")


@routes.add("POST", "/runs", Access.TUNE, PARAMS_BODY, status_code=201, response_model=RunView)
async def launch_run(request: Request, body: Launch) -> Response:
    """Launch a tune. `verify` is how many pairs the tuned values then play against the start values.

    With `sprt`, that match plays at most `verify` pairs, or 500,000 without `verify`.
    `check_share` is the share of all games in which θ plays the start while the tune runs. They are not among `pairs`.
    `seed` determines each pair's Δ, rounding and opening.
    """
    body = await resolve_commits(context_of(request).settings, body)
    return await _start(request, await for_tuners.run(lambda: launch.validate(draft_tune(body))))


@routes.add("POST", "/tests", Access.TUNE, status_code=201, response_model=RunView)
async def launch_test(request: Request, body: TestLaunch) -> Response:
    """Play `engine` against `base`. The answer is a run, and its `verification` is the match."""
    body = await resolve_commits(context_of(request).settings, body)
    return await _start(request, await for_tuners.run(lambda: launch.validate(draft_test(body))))


@routes.add("POST", "/screens", Access.TUNE, PARAMS_BODY, status_code=201, response_model=RunView)
async def launch_screen(request: Request, body: ScreenLaunch) -> Response:
    """Test many changes to one engine's options in the same games. The answer is a run, with its `changes`."""
    body = await resolve_commits(context_of(request).settings, body)
    return await _start(request, await for_tuners.run(lambda: launch.validate(draft_screen(body))))


@routes.add("POST", "/runs/{run_id}/fork", Access.TUNE, PARAMS_BODY, status_code=201, response_model=RunView)
async def fork_run(request: Request, run_id: Id, body: Fork | None = None) -> Response:
    """Any tuner may fork any run, and the fork is theirs. A test's fork is a new test."""
    body = await resolve_commits(context_of(request).settings, body or Fork())
    return await _start(request, await database_of(request).read(launch.validate_fork, run_id, body))


async def _start(request: Request, valid: launch.ValidLaunch) -> Response:
    database = database_of(request)
    run_id = await start_requested(context_of(request).settings, database, caller_of(request), valid)
    return encoded_response(await database.read(run_views.view_json, run_id), 201)


@routes.add("GET", "/runs", Access.READ)
async def list_runs(
    request: Request,
    search: Text = "",
    status: Annotated[list[RunStatus] | None, Query()] = None,
    archived: bool = False,
    owner: Text = "",
    offset: Offset = 0,
    limit: PageSize = 50,
    kind: Annotated[KindFilter | None, Query(description="Left out: only runs that release 0.1.0 can read.")] = None,
) -> RunList:
    return await rate_limited_read(
        request, run_views.list_runs, search, status or [], archived, offset, limit, owner, kind
    )


@routes.add("GET", "/runs/{run_id}", Access.READ, response_model=RunView)
async def show_run(request: Request, run_id: Id) -> Response:
    return encoded_response(await rate_limited_read(request, run_views.view_json, run_id))


@routes.add("GET", "/runs/{run_id}/summary", Access.READ)
async def summarise_run(request: Request, run_id: Id) -> RunSummary:
    """The run without its parameters: cheap to poll."""
    return await rate_limited_read(request, run_views.summary, run_id)


@routes.add("GET", "/runs/{run_id}/history", Access.READ, response_model=History)
async def run_history(
    request: Request,
    run_id: Id,
    parameter: Annotated[list[Name] | None, Query(max_length=1000, description="Repeats. Left out: all.")] = None,
    since: Annotated[int, Query(ge=0, lt=2**62, description="Leave out the points before this many pairs.")] = 0,
    bands: Annotated[bool, Query(description="Add `c_k` and `chance`.")] = False,
) -> Response:
    return await rate_limited_read(
        request, lambda db: json_response(exports.history_arrays(db, run_id, parameter or [], since, bands))
    )


@routes.add("GET", "/runs/{run_id}/export", Access.READ, response_class=PlainTextResponse)
async def export_run(
    request: Request,
    run_id: Id,
    export_format: Annotated[
        str | None,
        Query(
            alias="format",
            description="Left out: the first that the run's kind has, which for a tune is openbench.",
            json_schema_extra={"enum": [*exports.EXPORT_NAMES]},
        ),
    ] = None,
    lean: Annotated[bool, Query(description="Leave at its start each value whose change isn't worth keeping.")] = False,
) -> Response:
    """Each warning comes percent-encoded in a Thetatune-Warning header."""
    export = await rate_limited_read(request, exports.export_run, run_id, export_format, lean)
    filename = f"run-{run_id}-{export.format}{'-lean' if lean else ''}{export.suffix}"
    response = PlainTextResponse(export.text, headers={"Content-Disposition": f'attachment; filename="{filename}"'})
    for warning in export.warnings:
        response.headers.append(WARNING_HEADER, quote(warning[:600], safe=" :"))
    return response


@routes.add("GET", "/runs/{run_id}/replay", Access.TUNE)
async def replay_run(request: Request, run_id: Id) -> Replay:
    """Rebuild θ from the ledger. It reads every result, so it is not open to everyone."""
    return await database_of(request).read(run_views.replay, run_id)


@routes.add("GET", "/runs/{run_id}/events", Access.READ)
async def run_events(
    request: Request, run_id: Id, limit: PageSize = 1000, before: Annotated[int | None, Query(ge=0, lt=2**63)] = None
) -> list[Event]:
    """The run's latest events, or the latest before the id `before`, oldest first. A deleted run keeps its log."""
    return await rate_limited_read(request, events.latest, run_id, limit, before)


@routes.add("GET", "/runs/{run_id}/workers", Access.READ)
async def run_workers(
    request: Request, run_id: Id, offset: Offset = 0, limit: PageSize = 1000
) -> list[ContributionView]:
    return await rate_limited_read(request, contributions.list_contributions, run_id, offset, limit)


@routes.add("GET", "/runs/{run_id}/purges", Access.READ)
async def run_purges(request: Request, run_id: Id) -> list[Purge]:
    return await rate_limited_read(request, purges.list_purges, run_id)


@routes.add("GET", "/runs/{run_id}/verifications/{verification_id}/trace", Access.READ)
async def verification_trace(request: Request, run_id: Id, verification_id: Id) -> list[MatchRecord]:
    """The verification's record as it grew, at up to 200 moments."""
    return await rate_limited_read(request, run_views.trace, run_id, verification_id)


@routes.add("GET", "/runs/{run_id}/checks", Access.READ)
async def run_checks(request: Request, run_id: Id) -> list[CheckPoint]:
    """θ against the start, as measured by the games of `check_share`, over up to ten stretches of the tune."""
    return await rate_limited_read(request, run_views.check_points, run_id)


@routes.add("GET", "/runs/{run_id}/faults", Access.READ)
async def run_faults(request: Request, run_id: Id) -> list[FaultView]:
    """The first few faults of each kind, with the commands that repeat each."""
    return await rate_limited_read(request, list_faults, run_id)
