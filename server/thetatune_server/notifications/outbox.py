"""The notices that are due to one address.

A row of `notices` holds the occasion, which is what its run was last seen doing, and when to act on it. A row is only
ever changed from the value that was read, so of several server processes exactly one takes each step.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, select

from thetatune.notices import Notice, approval_notice, ended_notice, stuck_notice
from thetatune.protocol.run_state import RunStatus
from thetatune_server.queries.run_views import summary
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import notices, runs

RETRY_SECONDS = (120, 600, 3600, 6 * 3600)  # after each attempt but the last
MAX_AGE_SECONDS = 86400  # an older ending is not news
_PLAYING, _HALTED = "playing", "halted"  # the other occasions are "stuck REPORTS", "unapproved ID", "STATUS ENDED_AT"


@dataclass(frozen=True)
class Entry:
    occasion: str
    due_at: float | None = None
    attempts: int = 0


@dataclass(frozen=True)
class Step:
    """A change to a run's row, and the notice that whoever makes the change must send."""

    run_id: int
    old: Entry | None
    new: Entry | None
    notice: Notice | None = None


class Outbox:
    def __init__(self, address_digest: str, server_url: str, idle_seconds: float) -> None:
        self._address = address_digest
        self._server_url = server_url
        self._idle_seconds = idle_seconds
        self._started_at = time.time()

    def steps(self, db: Connection) -> list[Step]:
        """What is to be done. It only reads, so a poll that finds nothing delays no write."""
        now, column = time.time(), notices.c
        own = select(column.run_id, column.occasion, column.due_at, column.attempts)
        entries = {row[0]: Entry(*row[1:]) for row in db.execute(own.where(column.address == self._address))}
        watched = select(runs.c.id, runs.c.status, runs.c.ended_at, runs.c.reports, runs.c.recent_at, runs.c.unapproved)
        watched = watched.where(runs.c.ended_at.is_(None) | (runs.c.ended_at > now - MAX_AGE_SECONDS))
        steps = [self._step(db, run, entries.pop(run.id, None), now) for run in db.execute(watched).all()]
        steps += [Step(run_id, entry, None) for run_id, entry in entries.items()]
        return [step for step in steps if step.new != step.old]

    def take(self, db: Connection, step: Step) -> bool:
        """Make the change, unless another process has changed the row first."""
        key = {"run_id": step.run_id, "address": self._address}
        if step.old is None:
            return step.new is not None and insert_new(db, notices, **key, **vars(step.new)) is not None
        unchanged = [notices.c[name] == value for name, value in (key | vars(step.old)).items()]
        change = notices.update().values(vars(step.new)) if step.new else notices.delete()
        return bool(db.execute(change.where(*unchanged)).rowcount)

    def mark_sent(self, db: Connection, step: Step) -> None:
        self.take(db, Step(step.run_id, step.new, step.new and replace(step.new, due_at=None)))

    def _step(self, db: Connection, run: Any, old: Entry | None, now: float) -> Step:
        status = RunStatus(run.status)
        if status.playing:
            return self._step_while_playing(db, run, old, now)
        if old is None and status.ended and run.ended_at < self._started_at:  # it ended before anyone was watching
            return Step(run.id, None, None)
        if status in (RunStatus.FINISHED, RunStatus.FAILED):
            occasion, notice = f"{status} {run.ended_at!r}", ended_notice
        elif run.unapproved is not None:
            occasion, notice = f"unapproved {run.unapproved}", approval_notice
        else:  # someone paused or stopped it, so they know
            return Step(run.id, old, Entry(_HALTED))
        entry = old if old and old.occasion == occasion else Entry(occasion, now)
        if entry.due_at is None or entry.due_at > now:
            return Step(run.id, old, old)
        return Step(run.id, old, _attempted(entry, now), notice(summary(db, run.id), self._server_url))

    def _step_while_playing(self, db: Connection, run: Any, old: Entry | None, now: float) -> Step:
        """`due_at` is when to see whether the run is stuck. It is announced once, until it has had another result."""
        stuck = f"stuck {run.reports}"
        if old is None or old.occasion not in (_PLAYING, stuck):
            return Step(run.id, old, Entry(_PLAYING, now + self._idle_seconds))
        if old.due_at is None or old.due_at > now:
            return Step(run.id, old, old)
        idle_at = max(run.recent_at, self._started_at) + self._idle_seconds  # workers take a while to find a new server
        if idle_at > now or not (shown := summary(db, run.id)).stuck:
            return Step(run.id, old, Entry(_PLAYING, max(idle_at, now + self._idle_seconds / 10)))
        return Step(run.id, old, _attempted(replace(old, occasion=stuck), now), stuck_notice(shown, self._server_url))


def _attempted(entry: Entry, now: float) -> Entry:
    """The retry is stored before the notice is sent, so that it also happens if the sender is killed."""
    due_at = now + RETRY_SECONDS[entry.attempts] if entry.attempts < len(RETRY_SECONDS) else None
    return Entry(entry.occasion, due_at, entry.attempts + 1)
