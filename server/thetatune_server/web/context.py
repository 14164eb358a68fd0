"""What every route can get from its request: the settings, the database and the caller."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv6Address, ip_network

from starlette.requests import Request

from thetatune.protocol.accounts import Role
from thetatune_server.access import tokens
from thetatune_server.access.admin_token import AdminToken
from thetatune_server.access.budgets import Budget
from thetatune_server.access.callers import OPERATOR, Caller, TunerLimits
from thetatune_server.errors import Unauthenticated
from thetatune_server.leasing.pace import Pacer
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database

LOGIN_COOKIE = "thetatune_login"


class Context:
    """What one server process shares between its requests."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.database = database
        self.pacer = Pacer(settings, database)
        self.visitors_memory = Budget(64 << 20)
        self.workers_memory = Budget(96 << 20)
        self.reports_on_disk = Budget(1 << 30)
        self.large_report_turn = asyncio.Lock()
        self._admin_token = AdminToken(settings.admin_token, database)

    async def identify(self, token: str, address: str) -> Caller | None:
        if await self._admin_token.matches(token, address):
            return OPERATOR
        if tokens.has_stale_signature(token, self.settings.admin_token):
            return None
        caller = await self.database.look_up(tokens.find_caller, token)
        if caller and caller.role is Role.TUNER:
            given = self.settings
            limits = TunerLimits(given.max_priority, given.max_weight, given.max_active_runs, given.require_approval)
            return replace(caller, limits=limits)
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
    """The address that limits are counted by. For IPv6 it is the /64 network, since one user has all of that."""
    host = request.client.host if request.client else "unknown"
    if ":" in host:
        with suppress(ValueError):
            return str(IPv6Address(host).ipv4_mapped or ip_network((host.partition("%")[0], 64), strict=False))
    return host


def base_url(request: Request) -> str:
    return (context_of(request).settings.public_url or str(request.base_url)).rstrip("/")
