"""What every route can get from its request: the settings, the database and the caller."""

import hmac
from dataclasses import dataclass, replace

from starlette.requests import Request

from thetatune.protocol.accounts import Role
from thetatune_server.access import tokens
from thetatune_server.access.callers import OPERATOR, Caller
from thetatune_server.errors import Unauthenticated
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database

LOGIN_COOKIE = "thetatune_login"


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database

    async def identify(self, token: str) -> Caller | None:
        if hmac.compare_digest(token.encode(errors="replace"), self.settings.admin_token.encode(errors="replace")):
            return OPERATOR
        if tokens.has_stale_signature(token, self.settings.admin_token):
            return None
        caller = await self.database.look_up(tokens.find_caller, token)
        if caller and caller.role is Role.TUNER:
            limits = self.settings
            return replace(caller, max_priority=limits.max_priority, max_active_runs=limits.max_active_runs)
        return caller


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


def database_of(request: Request) -> Database:
    return context_of(request).database


def caller_of(request: Request) -> Caller:
    caller: Caller | None = request.scope.get("caller")
    if caller is None:
        raise Unauthenticated("This needs a token or a login.")
    return caller


def address_of(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def base_url(request: Request) -> str:
    return (context_of(request).settings.public_url or str(request.base_url)).rstrip("/")
