"""Leases are dated by the wall clock, which can step back. Such leases then lie in the future, and are dated afresh."""

import time

from thetatune_server.runs.open_pairs import LeaseRow

TOLERANCE_SECONDS = 5.0  # the clocks of two servers may differ by this much


class _StepDetector:
    """Compares the wall clock with the monotonic one, to tell how far it has stepped back."""

    def __init__(self) -> None:
        self._lead: float | None = None
        self._step = 0.0
        self._noticed_at = 0.0

    def last_step(self, now: float) -> float:
        """In seconds. It is 0 once the clock has made the step up, and after a restart."""
        steady = time.monotonic()
        lead, self._lead = self._lead, now - steady
        if lead is not None and lead - self._lead > TOLERANCE_SECONDS:
            self._step, self._noticed_at = lead - self._lead, steady
        return self._step if steady - self._noticed_at < self._step else 0.0


last_step = _StepDetector().last_step


def latest_expiry(now: float, lease_seconds: float) -> float:
    """A lease that expires after this was dated before the clock stepped back."""
    return now + lease_seconds + TOLERANCE_SECONDS


def renew(lease: LeaseRow, now: float, lease_seconds: float) -> None:
    redate_if_ahead(lease, now, lease_seconds)
    lease.expires_at = now + lease_seconds


def redate_if_ahead(lease: LeaseRow, now: float, lease_seconds: float) -> None:
    """Move a lease's times back with the clock. If the step is unknown, it counts as just renewed."""
    step = last_step(now)
    if lease.expires_at > latest_expiry(now, lease_seconds):
        step = max(step, lease.expires_at - now - lease_seconds)
        lease.created_at, lease.reported_at = min(lease.created_at - step, now), min(lease.reported_at - step, now)
        lease.expires_at, lease.redated = lease.expires_at - step, True
