"""The operator's limits on what one tuner may ask of the fleet."""

from sqlalchemy import Connection, func, select

from thetatune.protocol.views import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Forbidden
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import accounts, runs


def require_allowed_priority(caller: Caller, priority: int) -> None:
    if caller.max_priority is not None and priority > caller.max_priority:
        text = f"on this server a tuner may ask for {caller.max_priority} at most. An admin can set more."
        raise Forbidden(text, field="priority")


def require_room_to_play(db: Connection, caller: Caller, run: Run | None = None) -> None:
    """Call this before a new run, or a run that is paused or has ended, starts to be played."""
    if caller.max_active_runs is None or (run and RunStatus(run.status).playing):
        return
    # The lock makes launches that arrive together count one another.
    db.execute(select(accounts.c.id).where(accounts.c.id == caller.account_id).with_for_update(key_share=True))
    playing = runs.c.status.in_([status for status in RunStatus if status.playing])
    if (db.scalar(select(func.count()).where(playing, runs.c.owner_id == caller.account_id)) or 0) >= (
        caller.max_active_runs
    ):
        raise Conflict(
            f"You have as many active runs as this server allows a tuner: {caller.max_active_runs}. "
            "Pause or stop one, or wait for one to end."
        )
