"""The form that launches a run or forks one, and the checks that it shows while it is filled in."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFile, ParamFileError, Problem, read_params
from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.game_settings import Adjudication
from thetatune.protocol.launch import Launch, RunSettings
from thetatune.protocol.planning import PlanRequest
from thetatune.simulation.plan import plan
from thetatune.variants import VARIANTS
from thetatune_server.access.callers import Access
from thetatune_server.controls import launch
from thetatune_server.dashboard.forms import launch_form
from thetatune_server.dashboard.forms.form import Form, form_of, validated
from thetatune_server.dashboard.forms.launch_uploads import store_uploads
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.runs.run import read_run
from thetatune_server.uploads import books
from thetatune_server.views.durations import expected_duration
from thetatune_server.web.bodies import PARAMS_BODY, UPLOAD_BODY
from thetatune_server.web.context import base_url, caller_of, database_of
from thetatune_server.web.error_responses import explain
from thetatune_server.web.routing import Id, json_response

pages = Pages()

_PLAN_ASSUMPTIONS = ("draw_rate", "elo_at_stake", "distance")
_PLACEHOLDERS = {
    **{name: field.default for name, field in RunSettings.model_fields.items()},
    **{f"adjudication.{name}": value for name, value in Adjudication()},
    **{name: PlanRequest.model_fields[name].default for name in _PLAN_ASSUMPTIONS},
}


@dataclass(frozen=True)
class _ParsedParams:
    read: ParamFile | None
    problems: list[Problem]


def _parse_params(text: str) -> _ParsedParams:
    try:
        return _ParsedParams(read_params(text) if text.strip() else None, [])
    except ParamFileError as error:
        return _ParsedParams(None, error.problems)


async def _preview(request: Request, form: Form) -> dict[str, Any]:
    """The previews for a partly filled form. A preview is left out if a field that it needs is empty or wrong."""
    checked, expected, curl = await for_tuners.run(_parse_params, form["params"]), None, None
    with suppress(ThetatuneError):
        body = launch_form.launch_body(form)
        curl = launch_form.curl_command(base_url(request), body, checked.read.parameters if checked.read else [])
        engine = {"name": form.text("engine.name") or "?", "options": body["engine"].get("options", {})}
        needed = {name: body.get(name) for name in ("pairs", "limit", "verify", "sprt")}
        settings = validated(RunSettings, name="?", engine=engine, **needed)
        pairs = settings.pairs + (0 if settings.sprt else settings.verify)
        expected = await database_of(request).read(expected_duration, settings.engine, settings.limit, pairs)
    return {"checked": checked, "expected": expected, "curl": curl}


async def _show_form(request: Request, forking: int | None) -> Response:
    form = form_of(request)
    preview = await _preview(request, form)

    def page(db: Connection) -> Response:
        choices = {
            "books": books.list_books(db),
            "variants": VARIANTS,
            "platforms": launch_form.platforms(form),
            "algorithms": {name: optimiser.SUMMARY for name, optimiser in OPTIMISERS.items()},
        }
        original = None if forking is None else read_run(db, forking)
        return render(request, "launch/page.html", original=original, defaults=_PLACEHOLDERS, **choices, **preview)

    return await database_of(request).read(page)


async def _start(request: Request, forking: int | None) -> Response:
    database, form = database_of(request), form_of(request)
    await store_uploads(database, form)
    body = validated(Launch, **launch_form.launch_body(form), params=form["params"])
    try:
        checked = replace(await for_tuners.run(launch.check_launch, body), forked_from=forking)
    except ParamFileError as error:
        if [problem.line for problem in error.problems] == [None]:  # the file is wrong as a whole, so mark its field
            raise Invalid(error.problems[0].message, field="params") from None
        raise
    return redirect(f"/runs/{await database.write(launch.start, caller_of(request), checked)}")


@pages.get("/launch", Access.TUNE)
async def launch_page(request: Request) -> Response:
    form_of(request).prefill(launch_form.DEFAULTS)
    return await _show_form(request, None)


@pages.post("/launch", Access.TUNE, launch_page, UPLOAD_BODY)
async def launch_run(request: Request) -> Response:
    return await _start(request, None)


@pages.get("/runs/{run_id}/fork", Access.TUNE)
async def fork_page(request: Request, run_id: Id) -> Response:
    if request.method != "POST":
        form_of(request).prefill(await database_of(request).read(launch_form.fork_values, run_id))
    return await _show_form(request, run_id)


@pages.post("/runs/{run_id}/fork", Access.TUNE, fork_page, UPLOAD_BODY)
async def fork_run(request: Request, run_id: Id) -> Response:
    return await _start(request, (await database_of(request).read(read_run, run_id)).id)


@pages.post("/launch/preview", Access.TUNE, body_limit=2 * PARAMS_BODY)
async def preview_launch(request: Request) -> Response:
    return render(request, "launch/panels.html", **await _preview(request, form_of(request)))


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
        described = await store_uploads(database_of(request), form)
    except ThetatuneError as error:
        return json_response({"problem": explain(error)[1]})
    return json_response({field: {"value": form[field], "description": text} for field, text in described.items()})
