"""How much an account, or an address without one, may ask of one process. The admin token is never limited."""

import time
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection
from starlette.requests import Request

from thetatune_server.access.callers import Access
from thetatune_server.access.rates import RateLimit
from thetatune_server.storage.cache import LruCache
from thetatune_server.web.context import address_of, caller_of, database_of

P = ParamSpec("P")
T = TypeVar("T")

# Apart, so that an account's scripts and pages can't cost its workers their leases.
WORK = RateLimit(100_000, 1000, "This account's workers make too many requests.")
REQUESTS = RateLimit(20_000, 200)
NEW_WORKERS = RateLimit(100_000, 1, "this account has started too many workers under new names.", field="worker.name")
CHECKS = RateLimit(600, 10)
PLANS = RateLimit(60, 0.5)
READING_SECONDS = RateLimit(60, 0.25, "Your requests have taken too much of the server's time.")

_known_workers: LruCache[None] = LruCache(200_000)


def count_request(request: Request, access: Access) -> None:
    """Open routes are health checks and files, which cost nothing, and the ways in, which count attempts."""
    caller = request.scope["caller"]
    if access is not Access.OPEN and not (caller and caller.admin_token):
        (WORK if access is Access.WORK else REQUESTS).spend(_spender(request))


def count_worker(request: Request, name: str) -> None:
    """A worker's row is kept for good, so new names are limited, while known ones go on."""
    if not (caller := caller_of(request)).admin_token:
        _known_workers.get(hash((caller.account_id, name)), lambda: NEW_WORKERS.spend(caller.account_id))


def count_unless_tuner(request: Request, limit: RateLimit) -> None:
    if not _is_tuner(request):
        limit.spend(_spender(request))


async def metered_read(
    request: Request, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
) -> T:
    """A read that anyone may ask for. Its cost grows with the run, so what is limited is the CPU time that it takes."""
    database, spender = database_of(request), _spender(request)
    if _is_tuner(request):
        return await database.read(work, *args, **kwargs)

    def timed(db: Connection) -> T:
        READING_SECONDS.spend(spender, 0)  # again, since requests sent together have all passed the first check
        began = time.thread_time()
        try:
            return work(db, *args, **kwargs)
        finally:
            READING_SECONDS.charge(spender, time.thread_time() - began)

    READING_SECONDS.spend(spender, 0)
    return await database.read(timed)


def _spender(request: Request) -> Hashable:
    caller = request.scope["caller"]
    return int(caller.account_id) if caller else address_of(request)


def _is_tuner(request: Request) -> bool:
    caller = request.scope["caller"]
    return bool(caller and caller.may_launch)
