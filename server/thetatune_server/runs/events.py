"""A run's log: what was done to it, by whom and when."""

import logging
import time
from enum import StrEnum
from functools import partial

from sqlalchemy import Connection, bindparam, func, select

from thetatune.protocol.views import REFEREE_FAILED, Event
from thetatune_server.access.callers import Caller
from thetatune_server.errors import NotFound
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import events
from thetatune_server.storage.unit_of_work import after_commit

log = logging.getLogger("thetatune.runs")

_LATEST = Prepared(
    events.select()
    .where(matches_param(events.c.run_id), events.c.id < bindparam("before"))
    .order_by(events.c.id.desc())
    .limit(bindparam("count"))
)
_LARGEST_ID = 2**63 - 1


class EventKind(StrEnum):
    """The values are stored, and the API shows them."""

    LAUNCHED = "launched"
    FORKED = "forked"
    NEXT_STAGE = "next stage"
    STAGE_FAILED = "stage failed"
    AWAITS_APPROVAL = "awaits approval"
    APPROVED = "approved"
    PAUSED = "paused"
    RESUMED = "resumed"
    STOPPED = "stopped"
    FAILED = "failed"
    EXTENDED = "extended"
    CHANGED = "changed"
    ARCHIVED = "archived"
    UNARCHIVED = "unarchived"
    DELETED = "deleted"
    TUNED = "tuned"
    DECIDED = "change decided"
    SCREENED = "screened"
    FLAGGED = "flagged"
    READMITTED = "readmitted"
    WORKER_LEFT = "worker left"
    ENGINE = "engine"
    ENGINE_CHANGED = "engine changed"
    FAULT = "fault"
    REFEREE_FAILED = REFEREE_FAILED
    PURGED = "purged"
    PURGE_UNDONE = "purge undone"
    VERIFICATION_STARTED = "verification started"
    VERIFICATION_FINISHED = "verification finished"
    VERIFICATION_CANCELLED = "verification cancelled"


def record(db: Connection, run_id: int, caller: Caller | None, kind: EventKind, text: str) -> None:
    actor = caller.name if caller else None
    db.execute(events.insert(), {"run_id": run_id, "at": time.time(), "actor": actor, "kind": kind, "text": text})
    after_commit(db, partial(log.info, "%s", text, extra={"fields": {"run": run_id, "event": kind, "actor": actor}}))


def count(db: Connection, run_id: int, kind: EventKind) -> int:
    return db.scalar(select(func.count()).where(events.c.run_id == run_id, events.c.kind == kind)) or 0


def latest_text(db: Connection, run_id: int, kind: EventKind) -> str | None:
    query = select(events.c.text).where(events.c.run_id == run_id, events.c.kind == kind)
    text: str | None = db.scalar(query.order_by(events.c.id.desc()).limit(1))
    return text


def latest(db: Connection, run_id: int, limit: int = 1000, before: int | None = None) -> list[Event]:
    """Oldest first."""
    rows = _LATEST.mappings(db, run_id=run_id, count=limit, before=_LARGEST_ID if before is None else before)
    found = [Event(**row) for row in rows][::-1]
    if not found and before is None:  # every run's log starts with its launch
        raise NotFound(f"There is no run {run_id}.")
    return found
