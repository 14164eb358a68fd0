"""What a request may cost in memory and time, if its caller can't launch runs."""

import asyncio

from starlette.requests import Request

from thetatune_server.access.budgets import Reservation
from thetatune_server.access.callers import Access
from thetatune_server.web import rate_limits
from thetatune_server.web.context import context_of

FREE_BYTES = 64 << 10  # memory that isn't counted, so that large requests can't crowd out ordinary leases and logins
GRACE_SECONDS = 20.0
LONGEST_STALL_SECONDS = 120.0
SLOWEST_BYTES_PER_SECOND = 16 << 10


class Allowance:
    """Workers and visitors have separate budgets, so that visitors can't keep results out."""

    def __init__(self, request: Request, access: Access) -> None:
        context, self._key = context_of(request), rate_limits.limit_key(request)
        self._working = access is Access.WORK
        self._budget = context.workers_memory if self._working else context.visitors_memory
        self._memory = Reservation(self._budget, self._key)

    def hold_body(self, cost: int) -> None:
        """Count the memory that the body so far will take once parsed. The time to parse it grows in step."""
        if cost > FREE_BYTES:
            if not (held := self._memory.size):
                rate_limits.require_parsing_left(self._key, self._working)
            self._memory.grow_to(cost)
            rate_limits.count_parsing(self._key, self._working, cost - held)

    def hold_reply(self, size: int, may_refuse: bool) -> None:
        if may_refuse:
            self._memory.grow_to(size)
        else:
            self._memory.resize(max(size, self._memory.size))

    def require_replies_read(self) -> None:
        """A write's reply can't be refused afterwards, so refuse the write while earlier replies are piling up."""
        self._budget.require_within_share(self._key)

    def release(self) -> None:
        if self._memory.size:
            self._memory.resize(0)


def admit(request: Request, access: Access) -> None:
    """Count a request once its caller is known, and give it an allowance, which `ReplyLimitMiddleware` frees."""
    request.scope["access"] = access
    rate_limits.count_request(request, access)
    if not rate_limits.is_tuner(request):
        allowance = request.scope["allowance"] = Allowance(request, access)
        if access is Access.WORK:
            allowance.require_replies_read()


class Pace:
    """The time limit of one transfer. It grows with each byte, so a slow link will do but a stalled one won't."""

    def __init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._deadline = self._now() + GRACE_SECONDS

    def limit(self) -> asyncio.Timeout:
        return asyncio.timeout_at(self._deadline)

    def credit(self, transferred: int) -> None:
        earned = self._deadline + transferred / SLOWEST_BYTES_PER_SECOND
        self._deadline = min(earned, self._now() + LONGEST_STALL_SECONDS)
