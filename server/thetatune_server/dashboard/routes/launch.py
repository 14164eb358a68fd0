"""The form that launches a run of any kind: a new one, an earlier one again, or a fork."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy import Connection

from thetatune.engine_protocols import PROTOCOLS
from thetatune.errors import ThetatuneError
from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.game_settings import Adjudication
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.planning import PlanRequest
from thetatune.protocol.run_state import RunKind
from thetatune.simulation.plan import plan
from thetatune.variants import FAMILIES
from thetatune_server.access.callers import Access
from thetatune_server.dashboard.forms import engine_fields
from thetatune_server.dashboard.forms.form import Form, form_of, validated
from thetatune_server.dashboard.forms.launch_preview import preview
from thetatune_server.dashboard.forms.launch_uploads import require_book_is_cut, store_uploads
from thetatune_server.dashboard.kinds import pages_of
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.kinds import kind_of
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.launch_requests import start_requested
from thetatune_server.runs.run import Run, read_run
from thetatune_server.uploads import books, networks
from thetatune_server.web.bodies import PARAMS_BODY, UPLOAD_BODY
from thetatune_server.web.context import base_url, caller_of, context_of, database_of
from thetatune_server.web.error_responses import explain
from thetatune_server.web.routing import Id, json_response

pages = Pages()

Again = Annotated[int | None, Query(ge=1, lt=2**31)]  # the run to fill the form in from

_PLAN_ASSUMPTIONS = ("draw_rate", "elo_at_stake", "distance")
_PLACEHOLDERS = {
    **{name: field.default for name, field in RunSettings.model_fields.items()},
    **{f"adjudication.{name}": value for name, value in Adjudication()},
    **{name: PlanRequest.model_fields[name].default for name in _PLAN_ASSUMPTIONS},
}


def _kind_in(form: Form) -> RunKind:
    return next((kind for kind in RunKind if kind == form["kind"]), RunKind.TUNE)


async def _preview(request: Request) -> dict[str, Any]:
    form = form_of(request)
    return await preview(database_of(request), form, pages_of(_kind_in(form)), base_url(request))


async def _show_form(request: Request, original: Run | None, forking: bool = False, lean: bool = False) -> Response:
    form, database = form_of(request), database_of(request)
    kind, previews = _kind_in(form), await _preview(request)

    def page(db: Connection) -> Response:
        values: dict[str, Any] = {
            "kind": kind,
            "original": original,
            "forking": forking,
            "lean": lean,
            "defaults": _PLACEHOLDERS,
            "books": books.list_books(db),
            "networks": networks.list_networks(db).networks,
            "variants": [name for family in FAMILIES if family.is_installed() for name in family.names],
            "protocols": [("", "The variant's usual one"), *((name, name.upper()) for name in PROTOCOLS)],
            "platforms": engine_fields.platforms(form),
            "algorithms": {name: optimiser.SUMMARY for name, optimiser in OPTIMISERS.items()},
        }
        return render(request, f"launch/{kind}.html", **values, **previews)

    return await database.read(page)


async def _submit(request: Request, forked_from: int | None) -> Response:
    form = form_of(request)
    await store_uploads(database_of(request), form, caller_of(request).account_id)
    require_book_is_cut(form)
    body = await for_tuners.run(pages_of(_kind_in(form)).launch_body, form)
    for side in engine_fields.SIDES:
        if "git" in body.get(side, {}) and not body[side]["git"]["commit"]:
            raise Invalid("give the commit to build.", field=f"{side}.git.commit")
    valid = await pages_of(_kind_in(form)).validate_launch(request, form, body)
    return await _start(request, replace(valid, forked_from=forked_from, has_default_name=not form.text("name")))


async def _start(request: Request, valid: launch.ValidLaunch) -> Response:
    run_id = await start_requested(context_of(request).settings, database_of(request), caller_of(request), valid)
    return redirect(f"/runs/{run_id}")


@pages.get("/launch", Access.TUNE)
async def launch_page(request: Request, kind: RunKind = RunKind.TUNE, again: Again = None) -> Response:
    form, database = form_of(request), database_of(request)
    original = None if again is None else await database.read(read_run, again)
    if original and request.method != "POST":
        repositories = context_of(request).settings.allowed_repositories
        again_values = pages_of(original.kind).again_values
        form.prefill(await database.read(lambda db: again_values(kind_of(db, original), repositories)))
    form.prefill(pages_of(kind).form_defaults)
    return await _show_form(request, original)


@pages.post("/launch", Access.TUNE, launch_page, UPLOAD_BODY)
async def launch_run(request: Request, kind: RunKind = RunKind.TUNE, again: Again = None) -> Response:
    return await _submit(request, None)


@pages.get("/runs/{run_id}/fork", Access.TUNE)
async def fork_page(request: Request, run_id: Id, lean: bool = False) -> Response:
    original = await database_of(request).read(read_run, run_id)
    if request.method != "POST":
        fork_values = pages_of(original.kind).fork_values
        form_of(request).prefill(await database_of(request).read(lambda db: fork_values(kind_of(db, original), lean)))
    return await _show_form(request, original, True, lean)


@pages.post("/runs/{run_id}/fork", Access.TUNE, fork_page, UPLOAD_BODY)
async def fork_run(request: Request, run_id: Id, lean: bool = False) -> Response:
    return await _submit(request, (await database_of(request).read(read_run, run_id)).id)


@pages.post("/runs/{run_id}/longer", Access.TUNE)
async def launch_longer_test(request: Request, run_id: Id) -> Response:
    def check(db: Connection) -> launch.ValidLaunch:
        run = read_run(db, run_id)
        return pages_of(run.kind).longer_launch(db, run)

    return await _start(request, await database_of(request).read(check))


@pages.post("/launch/preview", Access.TUNE, body_limit=2 * PARAMS_BODY)
async def preview_launch(request: Request) -> Response:
    previews = await _preview(request)
    return render(request, "launch/panels.html", kind=_kind_in(form_of(request)), **previews)


@pages.post("/launch/plan", Access.TUNE, body_limit=2 * PARAMS_BODY)
async def plan_launch(request: Request) -> Response:
    form = form_of(request)
    try:
        assumptions = {name: form.number(name) for name in _PLAN_ASSUMPTIONS}
        asked = validated(PlanRequest, params=form["params"], pairs=form.count("pairs"), **assumptions)
        return render(request, "launch/plan.html", plan=await for_tuners.run(plan, asked), problem=None)
    except ThetatuneError as error:
        return render(request, "launch/plan.html", plan=None, problem=explain(error)[1])


@pages.post("/launch/upload", Access.TUNE, body_limit=UPLOAD_BODY)
async def upload_for_launch(request: Request) -> Response:
    """Receives a file as soon as it is chosen. Returns the value for its field, or the problem with it."""
    form = form_of(request)
    try:
        described = await store_uploads(database_of(request), form, caller_of(request).account_id)
    except ThetatuneError as error:
        return json_response({"problem": explain(error)[1]})
    return json_response({field: {"value": form[field], "description": text} for field, text in described.items()})
