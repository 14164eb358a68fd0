"""The operator's limits on what one tuner may ask of the fleet."""

from typing import Literal

from sqlalchemy import Connection, func, select

from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Forbidden
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import accounts, runs


def require_allowed(caller: Caller, field: Literal["priority", "weight"], value: float) -> None:
    if (most := getattr(caller.limits, field)) is not None and value > most:
        raise Forbidden(f"on this server a tuner may ask for {most:g} at most. An admin can set more.", field=field)


def allowed_share(caller: Caller, settings: CommonSettings, inherited: bool) -> dict[str, float]:
    """A new run's priority and weight. One that was inherited, or is the default, is lowered and not refused."""
    share = {}
    for field in ("priority", "weight"):
        value, most = getattr(settings, field), getattr(caller.limits, field)
        if most is not None and (inherited or value == CommonSettings.model_fields[field].default):
            value = min(value, most)
        require_allowed(caller, field, value)
        share[field] = value
    return share


def require_room_to_play(db: Connection, caller: Caller, run: Run | None = None) -> None:
    """Call this before a new run, or a run that is paused or has ended, starts to be played.

    A run that waits for approval counts as active, since it starts without being checked again.
    """
    if (most := caller.limits.active_runs) is None or (run and RunStatus(run.status).playing):
        return
    if run and run.owner_id != caller.account_id:  # a maintainer resumes it
        return
    # The lock makes launches that arrive together count one another.
    db.execute(select(accounts.c.id).where(accounts.c.id == caller.account_id).with_for_update(key_share=True))
    playing = runs.c.status.in_([status for status in RunStatus if status.playing]) | runs.c.unapproved.is_not(None)
    if (db.scalar(select(func.count()).where(playing, runs.c.owner_id == caller.account_id)) or 0) >= most:
        raise Conflict(
            f"You have as many active runs as this server allows a tuner: {most}. "
            "Pause or stop one, or wait for one to end."
        )
