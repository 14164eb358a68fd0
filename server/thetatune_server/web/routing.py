"""Registers the API's routes. Each states the access that it needs, which is checked before its body is read."""

from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Annotated, Any, TypeVar, get_type_hints

import orjson
from fastapi import FastAPI, Path, Query, Request, Response
from fastapi.routing import APIRoute, request_response
from pydantic import BaseModel, TypeAdapter, ValidationError
from starlette.types import ASGIApp, Receive, Scope, Send

from thetatune.protocol.fields import Line
from thetatune_server.access.callers import Access, Caller, authorise, needs_credential
from thetatune_server.errors import Unauthenticated
from thetatune_server.web import allowance
from thetatune_server.web.bodies import SMALL_BODY, LimitedRequest
from thetatune_server.web.context import LOGIN_COOKIE, address_of, context_of
from thetatune_server.web.deferred_routes import add_route

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
Reply = TypeVar("Reply")
Handler = Callable[[Request], Coroutine[Any, Any, Response]]
LargeBodyHandler = Callable[[LimitedRequest], Awaitable[Response]]

Id = Annotated[int, Path(ge=0, lt=2**63)]
Offset = Annotated[int, Query(ge=0, lt=2**31)]
PageSize = Annotated[int, Query(ge=1, le=1000)]
Text = Annotated[Line, Query()]

_JSON = (b"content-type", b"application/json")


class ErrorResponse(BaseModel):
    detail: str


class Routes:
    """A group of routes, added to an app with `install`."""

    def __init__(self, tag: str, prefix: str = "/api/v1") -> None:
        self._tag = tag
        self._prefix = prefix
        self._routes: list[tuple[str, Callable[..., Any], dict[str, Any]]] = []

    def add(
        self,
        method: str,
        path: str,
        access: Access,
        body_limit: int = SMALL_BODY,
        fast_path: bool = False,
        large_body: LargeBodyHandler | None = None,
        **options: Any,
    ) -> Callable[[Endpoint], Endpoint]:
        """A `fast_path` endpoint takes the request, its path's parts and one body, and returns a Response.

        A body over the limit is refused, unless there is a `large_body` handler to take the request.
        """

        def register(endpoint: Endpoint) -> Endpoint:
            security: list[dict[str, list[str]]] = [{"token": []}]
            if access in (Access.OPEN, Access.READ):
                security.insert(0, {})
            extra = {"security": security, "x-access": access.name.lower(), **options.pop("openapi_extra", {})}
            refused = {"model": ErrorResponse, "description": "Refused; `detail` says why."}
            responses = {"4XX": refused, 503: refused, **options.pop("responses", {})}
            route = {
                "methods": [method],
                "route_class_override": _route_class(access, body_limit, fast_path, large_body),
                "tags": [self._tag],
            }
            described = {"operation_id": endpoint.__name__, "openapi_extra": extra, "responses": responses}
            self._routes.append((self._prefix + path, endpoint, route | described | options))
            return endpoint

        return register

    def install(self, app: FastAPI) -> None:
        for path, endpoint, options in self._routes:
            add_route(app, path, endpoint, **options)


def _route_class(
    access: Access, body_limit: int, fast_path: bool, large_body: LargeBodyHandler | None
) -> type[APIRoute]:
    async def authorise_and_handle(
        handle: Callable[[Request], Awaitable[Reply]], has_body: bool, request: Request
    ) -> Reply | Response:
        caller = request.scope["caller"] = await _identify(request, access)
        authorise(caller, access, context_of(request).settings.private)
        allowance.admit(request, access)
        limited = LimitedRequest(request, body_limit)
        if large_body and await limited.is_too_long():
            return await large_body(limited)
        if has_body:
            # `curl -d` labels JSON as a form, so accept any content type. That is safe from cross-site forms,
            # because no write in the API accepts a cookie.
            request.scope["headers"] = [_JSON, *request.scope["headers"]]
            if await limited.body():
                await limited.json()  # FastAPI would hide why it can't be parsed
        return await handle(limited)

    class AuthorisedRoute(APIRoute):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(*args, **kwargs)
            if fast_path:
                self.app = _shortcut(self, super().get_route_handler(), authorise_and_handle)

        def get_route_handler(self) -> Handler:
            return partial(authorise_and_handle, super().get_route_handler(), self.body_field is not None)

    return AuthorisedRoute


def _shortcut(route: APIRoute, usual: Handler, authorised: Callable[..., Awaitable[ASGIApp]]) -> ASGIApp:
    """Passes a good request straight to its endpoint, past FastAPI's slower solver, which still words the refusals."""
    hints = get_type_hints(route.endpoint, include_extras=True)
    readers = {name: TypeAdapter(hint) for name, hint in hints.items() if name not in ("request", "return")}

    async def handle(request: Request) -> ASGIApp:
        async def refuse(_: Request) -> Response:
            return await usual(request)

        try:
            body = await request.json() if await request.body() else None
            values = {name: read.validate_python(request.path_params.get(name, body)) for name, read in readers.items()}
        except ValidationError:
            return request_response(refuse)
        response: Response = await route.endpoint(request, **values)
        return response

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        reply = await authorised(handle, True, Request(scope, receive))
        await reply(scope, receive, send)

    return app


def bearer_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


async def _identify(request: Request, access: Access) -> Caller | None:
    if token := bearer_token(request):
        caller = await context_of(request).identify(token, address_of(request))
        if caller is None and needs_credential(access, context_of(request).settings.private):
            raise Unauthenticated("The token is wrong, revoked or expired.")
        return caller
    if request.method == "GET" and (login := request.cookies.get(LOGIN_COOKIE)):
        return await context_of(request).identify(login, address_of(request))
    return None


def encoded_response(json: bytes, status: int = 200) -> Response:
    return Response(json, status, media_type="application/json")


def json_response(content: Any, status: int = 200) -> Response:
    """For replies that hold numpy arrays, or are sent too often to afford a pydantic model."""
    return encoded_response(orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z), status)
