"""Registers and guards every page. Access is checked before a form is read, and the CSRF token before it is used."""

from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from functools import wraps
from typing import Any, TypeAlias
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from thetatune.errors import ThetatuneError
from thetatune.protocol.accounts import Scope
from thetatune_server.access.callers import Access, Caller, authorise
from thetatune_server.dashboard import cookies
from thetatune_server.dashboard.forms.form import Form, form_of
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.errors import Unauthenticated
from thetatune_server.web import allowance, error_responses
from thetatune_server.web.bodies import PARAMS_BODY, SMALL_BODY, LimitedRequest
from thetatune_server.web.context import LOGIN_COOKIE, address_of, context_of
from thetatune_server.web.deferred_routes import add_route
from thetatune_server.web.routing import bearer_token

Page: TypeAlias = Callable[..., Awaitable[Response]]


class Pages:
    """A group of pages, added to an app with `install`."""

    def __init__(self) -> None:
        self._routes: list[tuple[str, Page, list[str], type[APIRoute]]] = []

    def get(self, path: str, access: Access) -> Callable[[Page], Page]:
        def register(page: Page) -> Page:
            self._routes.append((path, page, ["GET", "HEAD"], _guarded(access, 0)))
            return page

        return register

    def post(
        self, path: str, access: Access, form_page: Page | None = None, body_limit: int = SMALL_BODY
    ) -> Callable[[Page], Page]:
        """If the form is refused, `form_page` shows it again as typed. It takes the action's arguments."""

        def register(action: Page) -> Page:
            self._routes.append(
                (
                    path,
                    _showing_errors(action, form_page) if form_page else action,
                    ["POST"],
                    _guarded(access, body_limit),
                )
            )
            return action

        return register

    def install(self, app: FastAPI) -> None:
        for path, page, methods, route in self._routes:
            add_route(app, path, page, methods=methods, route_class_override=route, include_in_schema=False)


async def refuse_unrouted(request: Request, error: Exception) -> Response:
    """Answers an unknown route: with an error page for a browser, and with JSON for programs and under /api/."""
    if request.scope["path"].startswith("/api/") or "text/html" not in request.headers.get("accept", ""):
        return await error_responses.refuse(request, error)
    request.scope["caller"] = None
    with suppress(ThetatuneError):
        request.scope["caller"] = await _identify(request)
    return _error_page(request, error)


def _guarded(access: Access, body_limit: int) -> type[APIRoute]:
    class GuardedPage(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def admit(request: Request) -> Response:
                caller = request.scope["caller"] = await _identify(request)
                authorise(caller, access, context_of(request).settings.private)
                allowance.admit(request, access)
                if request.method != "POST":
                    return await handle(request)
                async with LimitedRequest(request, body_limit).form(max_files=40, max_part_size=PARAMS_BODY) as data:
                    form = request.scope["form"] = Form.of(data)
                    cookies.check_csrf(request, form["csrf"])
                    return await handle(request)

            async def guard(request: Request) -> Response:
                try:
                    return await admit(request)
                except Unauthenticated:
                    return _to_login(request)
                except error_responses.REFUSALS as error:
                    return _error_page(request, error)

            return guard

    return GuardedPage


def _showing_errors(action: Page, form_page: Page) -> Page:
    @wraps(action)
    async def attempt(request: Request, **arguments: Any) -> Response:
        try:
            return await action(request, **arguments)
        except ThetatuneError as error:
            status, _, headers = error_responses.explain(error)
            form_of(request).errors = error_responses.errors_of(error)
            response = await form_page(request, **arguments)
            response.status_code = status
            response.headers.update(headers)
            return response

    return attempt


async def _identify(request: Request) -> Caller | None:
    token = (bearer_token(request) if request.method != "POST" else None) or request.cookies.get(LOGIN_COOKIE)
    caller = await context_of(request).identify(token, address_of(request)) if token else None
    return caller if caller and caller.scope is Scope.FULL else None


def _to_login(request: Request) -> Response:
    """Redirects a browser to the login form. A program gets the same form with status 401."""
    here = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    if request.method != "POST" and "text/html" in request.headers.get("accept", ""):
        return redirect(f"/login?{urlencode({'next': here})}")
    response = render(request, "account/login.html", next="/" if request.method == "POST" else here, changed=False)
    response.status_code = 401
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _error_page(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError) and error.errors()[0]["loc"][0] == "path":
        error = HTTPException(404)
    status, detail, headers = error_responses.explain(error)
    run_id = request.path_params.get("run_id") if status == 409 else None  # the run exists, and refused an action
    response = render(request, "error.html", status=status, detail=detail, run_id=run_id)
    response.status_code = status
    response.headers.update(headers)
    return response
