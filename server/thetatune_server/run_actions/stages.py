"""Launches a run's next stage.

It happens in the transaction that makes the run pass, under the run's lock, and is noted in `next_run`. So it happens
exactly once, whichever process is killed and whenever. If it is refused then, resuming the run tries again.
"""

from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, select

from thetatune.protocol.accounts import Role
from thetatune.protocol.run_state import Outcome, RunKind, RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Refusal
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Draft, Kind
from thetatune_server.kinds.judgement import flagged_workers, judge
from thetatune_server.run_actions import launch
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import RUNS, Run, read_run
from thetatune_server.storage.schema import accounts
from thetatune_server.uploads import networks


def launch_next_if_due(db: Connection, run: Run) -> None:
    """Call this after any change that may make a run's outcome `passed`."""
    if next_is_due(kind := kind_of(db, run)):
        try:
            launch_next(kind)
        except Refusal as refusal:  # it must not cost the result that is being reported
            events.record(db, run.id, None, EventKind.STAGE_FAILED, f"Its next stage couldn't be launched: {refusal}")


def next_is_due(kind: Kind[Any]) -> bool:
    if (run := kind.run).next_run is not None or not kind.config.stages:
        return False
    RUNS.derive(run)  # otherwise its status is brought up to date only when the job ends
    if run.status != RunStatus.FINISHED:
        return False
    return judge(kind, flagged=flagged_workers(kind) is not None).outcome is Outcome.PASSED


def launch_next(kind: Kind[Any]) -> None:
    db, run = kind.db, kind.run
    networks.require_kept(db, run.id)  # the launch would list a deleted one again before it refused
    stage, *later = kind.config.stages
    settings = stage.settings.by_kind()
    # What has been edited since the launch carries over, unless the stage has a value of its own.
    edited = {
        name: getattr(run, name)
        for name in ("name", "priority", "weight")
        if getattr(settings, name) == getattr(kind.settings, name)
    }
    # The owner's limits and approval were checked for every stage at the launch.
    name = db.execute(select(accounts.c.name).where(accounts.c.id == run.owner_id)).scalar_one()
    owner = Caller(run.owner_id, name, Role.TUNER)
    valid = launch.validate(Draft(RunKind(run.kind), settings.model_copy(update=edited)))
    valid = replace(valid, commits=kind.config.commits, forked_from=run.id, stages_left=later)
    run.next_run = launch.start(db, owner, valid)
    following = read_run(db, run.next_run)
    following.previous_run, following.approved_by = run.id, run.approved_by
