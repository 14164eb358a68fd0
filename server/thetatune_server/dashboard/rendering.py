"""Turns templates into responses."""

import gzip
from functools import partial
from inspect import isfunction
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from thetatune import formatting
from thetatune.commit_message import diff_url
from thetatune.outcomes import conclusion
from thetatune.protocol.game_settings import DEFAULT_MARGIN_MS, at_limit
from thetatune.protocol.run_state import RunKind
from thetatune.stats.match import FEWEST_PAIRS
from thetatune_server.dashboard import assets, cookies
from thetatune_server.dashboard.forms.form import Form, form_of
from thetatune_server.web.context import context_of

_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
    "Referrer-Policy": "no-referrer",  # an invitation's address is a secret
    "Cache-Control": "no-store",
}
_WORTH_COMPRESSING = 50_000
_LIVE_UPDATE_PARAMETERS = ("version", "rows")  # what a live update adds to its page's query

_templates = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals |= {"static": assets.url, "blank_form": Form, "conclusion": conclusion, "zip": zip}
_templates.globals |= {"FEWEST_PAIRS": FEWEST_PAIRS, "KINDS": list(RunKind), "diff_url": diff_url}
_templates.globals["DEFAULT_MARGIN_MS"] = DEFAULT_MARGIN_MS
_templates.globals["parts_of"] = lambda run: _templates.get_template(f"{run.kind}/parts.html").module
_templates.filters["at_limit"] = at_limit
_templates.filters |= {name: function for name, function in vars(formatting).items() if isfunction(function)}


def compile_templates() -> None:
    """Otherwise each page is compiled for its first visitor, while workers wait."""
    for name in _templates.list_templates():
        _templates.get_template(name)


def render(request: Request, template: str, /, **values: Any) -> Response:
    """Pages are never compressed. They hold secrets beside typed text, so their length could leak them (BREACH)."""
    html = _templates.get_template(template).render(
        path=request.scope["path"],
        visitor=request.scope.get("caller"),  # in a macro, Jinja has its own `caller`
        server=context_of(request).settings,
        form=form_of(request),
        csrf_token=partial(cookies.csrf_token, request),
        query=partial(_query_with, request),
        **values,
    )
    response = Response(html.encode(errors="replace"), media_type="text/html", headers=_HEADERS)
    cookies.remember_visitor(request, response)
    return response


def render_json(request: Request, body: bytes) -> Response:
    headers = {"Cache-Control": "no-store"}
    if len(body) > _WORTH_COMPRESSING and assets.accepts_gzip(request):
        body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
    return Response(body, media_type="application/json", headers=headers)


def redirect(path: str) -> Response:
    return RedirectResponse(path, status_code=303)


def _query_with(request: Request, **changes: object) -> str:
    """A link to the same page, with these parts of its query changed."""
    current = {name: value for name, value in request.query_params.items() if name not in _LIVE_UPDATE_PARAMETERS}
    return "?" + urlencode({name: value for name, value in (current | changes).items() if value})
