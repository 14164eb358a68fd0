"""The login cookie, and the CSRF token that proves that a form came from one of our pages."""

import hmac
import secrets

from starlette.requests import Request
from starlette.responses import Response

from thetatune_server.access.tokens import LOGIN_SECONDS
from thetatune_server.errors import Forbidden
from thetatune_server.web.context import LOGIN_COOKIE, base_url

VISITOR_COOKIE = "thetatune_visitor"  # the CSRF secret of a visitor who has not logged in
_NEW_VISITOR = "new_visitor"


def csrf_token(request: Request) -> str:
    """Derived from a cookie that other sites can't read, so the server stores nothing."""
    return _signed(_secret(request) or request.scope.setdefault(_NEW_VISITOR, secrets.token_urlsafe(32)))


def check_csrf(request: Request, given: str) -> None:
    secret = _secret(request)
    if not secret or not hmac.compare_digest(_signed(secret).encode(), given.encode(errors="replace")):
        raise Forbidden("This form has expired, or came from another site. Reload its page and send it again.")


def remember_visitor(request: Request, response: Response) -> None:
    if secret := request.scope.get(_NEW_VISITOR):
        _set(request, response, VISITOR_COOKIE, secret, None)


def set_login(request: Request, response: Response, token: str) -> None:
    _set(request, response, LOGIN_COOKIE, token, LOGIN_SECONDS)


def clear_login(request: Request, response: Response) -> None:
    _set(request, response, LOGIN_COOKIE, "", 0)


def _secret(request: Request) -> str | None:
    return request.cookies.get(LOGIN_COOKIE) or request.cookies.get(VISITOR_COOKIE)


def _signed(secret: str) -> str:
    return hmac.new(secret.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def _set(request: Request, response: Response, name: str, value: str, seconds: int | None) -> None:
    secure = request.url.scheme == "https" or base_url(request).startswith("https:")
    response.set_cookie(name, value, max_age=seconds, httponly=True, samesite="lax", secure=secure)
