"""Rate limits for each account, or for each address if the caller is anonymous.

Each server process keeps its own counts. The admin token is never limited.
"""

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

# WORK and REQUESTS are separate, so that an account's scripts and pages can't use up its workers' limit.
WORK = RateLimit(100_000, 1000, "This account's workers make too many requests.")
REQUESTS = RateLimit(20_000, 200)
NEW_WORKERS = RateLimit(100_000, 1, "this account has started too many workers under new names.", field="worker.name")
CHECKS = RateLimit(600, 10)
PLANS = RateLimit(60, 0.5)
READING_SECONDS = RateLimit(60, 0.25, "Your requests have taken too much of the server's time.")

_known_workers: LruCache[None] = LruCache(200_000)


def count_request(request: Request, access: Access) -> None:
    """Open routes aren't counted: health checks and static files are cheap, and logins have limits of their own."""
    caller = request.scope["caller"]
    if access is not Access.OPEN and not (caller and caller.admin_token):
        (WORK if access is Access.WORK else REQUESTS).spend(_limit_key(request))


def count_worker(request: Request, name: str) -> None:
    """Limit new worker names, since a worker's row is kept for ever. Known names are not limited."""
    if not (caller := caller_of(request)).admin_token:
        _known_workers.get(hash((caller.account_id, name)), lambda: NEW_WORKERS.spend(caller.account_id))


def count_unless_tuner(request: Request, limit: RateLimit) -> None:
    if not _is_tuner(request):
        limit.spend(_limit_key(request))


async def rate_limited_read(
    request: Request, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
) -> T:
    """Run a public read. Its cost grows with the run's size, so the limit is on CPU time and not on requests."""
    database, key = database_of(request), _limit_key(request)
    if _is_tuner(request):
        return await database.read(work, *args, **kwargs)

    def timed(db: Connection) -> T:
        READING_SECONDS.spend(key, 0)  # again, since concurrent requests all pass the first check
        began = time.thread_time()
        try:
            return work(db, *args, **kwargs)
        finally:
            READING_SECONDS.charge(key, time.thread_time() - began)

    READING_SECONDS.spend(key, 0)
    return await database.read(timed)


def _limit_key(request: Request) -> Hashable:
    caller = request.scope["caller"]
    return int(caller.account_id) if caller else address_of(request)


def _is_tuner(request: Request) -> bool:
    caller = request.scope["caller"]
    return bool(caller and caller.may_launch)
