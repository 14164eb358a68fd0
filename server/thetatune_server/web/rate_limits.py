"""Rate limits for each account, or for each address if the caller is anonymous.

Each server process keeps its own counts. The admin token is never limited.
"""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection
from starlette.requests import Request

from thetatune_server.access.callers import Access
from thetatune_server.errors import TooFrequent
from thetatune_server.executors import for_anyone, for_tuners
from thetatune_server.storage.cache import LruCache
from thetatune_server.web.context import address_of, caller_of, database_of

_MAX_BUCKETS = 10_000


class RateLimit:
    """Each key (an account or an address) may spend `burst` at once, and regains `per_second` every second."""

    def __init__(self, burst: float, per_second: float, message: str = "Too many requests.", field: str = "") -> None:
        self._burst = burst
        self._per_second = per_second
        self._message = message
        self._field = field
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def spend(self, key: Hashable, cost: float = 1) -> None:
        """Charge the cost, or raise if too little is left. A refusal is free, so a retry after Retry-After succeeds."""
        if (balance := self.charge(key, cost)) < 0:
            self.charge(key, -cost)
            wait = math.ceil(-balance / self._per_second)
            raise TooFrequent(f"{self._message} Try again in {wait} s.", retry_after=wait, field=self._field)

    def charge(self, key: Hashable, cost: float) -> float:
        """Charge a cost that is known only after the work. Returns the balance, which may be negative."""
        with self._lock:
            now = time.monotonic()
            balance, updated_at = self._buckets.pop(key, (self._burst, now))
            balance = min(self._burst, balance + (now - updated_at) * self._per_second) - cost
            self._buckets[key] = (balance, now)
            if len(self._buckets) > _MAX_BUCKETS:
                self._buckets.popitem(last=False)
        return balance


P = ParamSpec("P")
T = TypeVar("T")

# WORK and REQUESTS are separate, so that an account's scripts and pages can't use up its workers' limit.
WORK = RateLimit(100_000, 1000, "This account's workers make too many requests.")
REQUESTS = RateLimit(20_000, 200)
NEW_WORKERS = RateLimit(100_000, 1, "this account has started too many workers under new names.", field="worker.name")
OPEN_WRITES = RateLimit(1000, 20)  # logins and the like, each of which takes a turn at the database's writer
CHECKS = RateLimit(600, 10)
PLANS = RateLimit(60, 0.5)
READING_SECONDS = RateLimit(60, 0.25, "Your requests have taken too much of the server's time.")
# Parsing a body holds up the event loop. These count the memory that it takes, and allow a few percent of a core.
PARSING = RateLimit(1 << 30, 8 << 20, "You have sent too many large requests.")
PARSING_FOR_ALL = RateLimit(4 << 30, 24 << 20, "The server has had too many large requests.")

_known_workers: LruCache[None] = LruCache(200_000)


def count_request(request: Request, access: Access) -> None:
    """Open routes aren't counted unless they write, since health checks and static files are cheap."""
    caller = request.scope["caller"]
    if caller and caller.admin_token:
        return
    if access is not Access.OPEN:
        (WORK if access is Access.WORK else REQUESTS).spend(limit_key(request))
    elif request.method == "POST":
        OPEN_WRITES.spend(limit_key(request))


def require_parsing_left(key: Hashable, working: bool) -> None:
    PARSING.spend((key, working), 0)
    PARSING_FOR_ALL.spend(working, 0)


def count_parsing(key: Hashable, working: bool, cost: int) -> None:
    PARSING.charge((key, working), cost)
    PARSING_FOR_ALL.charge(working, cost)


def count_worker(request: Request, name: str) -> None:
    """Limit new worker names, since a worker's row is kept for ever. Known names are not limited."""
    if not (caller := caller_of(request)).admin_token:
        _known_workers.get(hash((caller.account_id, name)), lambda: NEW_WORKERS.spend(caller.account_id))


def count_unless_tuner(request: Request, limit: RateLimit) -> None:
    if not is_tuner(request):
        limit.spend(limit_key(request))


async def rate_limited_read(
    request: Request, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
) -> T:
    """Run a public read. Its cost grows with the run's size, so the limit is on CPU time and not on requests."""
    database = database_of(request)
    read = database.read if is_tuner(request) or _is_working(request) else database.read_for_visitor
    return await read(_within_time_limit(request, lambda db: work(db, *args, **kwargs)))


async def rate_limited_run(request: Request, work: Callable[[], T]) -> T:
    """Run a computation that anyone may ask for, under the same limit."""
    return await (for_tuners if is_tuner(request) else for_anyone).run(_within_time_limit(request, work))


def require_time_left(request: Request) -> None:
    if not is_tuner(request):
        READING_SECONDS.spend(_time_key(request), 0)


def timed(request: Request, work: Callable[P, T]) -> Callable[P, T]:
    """Wrap work that runs in a thread, so that its CPU time counts against the caller's limit."""

    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        began = time.thread_time()
        try:
            return work(*args, **kwargs)
        finally:
            READING_SECONDS.charge(_time_key(request), time.thread_time() - began)

    return work if is_tuner(request) else run


def limit_key(request: Request) -> Hashable:
    caller = request.scope["caller"]
    return int(caller.account_id) if caller else address_of(request)


def is_tuner(request: Request) -> bool:
    caller = request.scope["caller"]
    return bool(caller and caller.may_launch)


def _within_time_limit(request: Request, work: Callable[P, T]) -> Callable[P, T]:
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        require_time_left(request)  # again, since concurrent requests all pass the first check
        return timed(request, work)(*args, **kwargs)

    require_time_left(request)
    return run


def _time_key(request: Request) -> Hashable:
    return limit_key(request), _is_working(request)


def _is_working(request: Request) -> bool:
    return request.scope.get("access") is Access.WORK
