"""A run's estimated gain in the database. A run that was under way before there were estimates has none."""

import math

from sqlalchemy import Connection, bindparam, select

from thetatune.arrays import Vector
from thetatune.gain.attribution import Attribution
from thetatune.gain.estimate import GainEstimate
from thetatune.gain.tracker import GainTracker
from thetatune.optimisers.base import Optimiser
from thetatune.protocol.views import Gain
from thetatune_server.errors import Conflict
from thetatune_server.runs.config import config_of, optimiser_of, space_of
from thetatune_server.runs.run import Run
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import gain_models

_OF_RUN = matches_param(gain_models.c.run_id)
_READ_EVIDENCE = Prepared(select(gain_models.c.evidence).where(_OF_RUN))
_READ_FIT = Prepared(select(gain_models.c.fit).where(_OF_RUN))
_SAVE_EVIDENCE = Prepared(gain_models.update().where(_OF_RUN).values(evidence=bindparam("evidence")))
_SAVE_FIT = Prepared(gain_models.update().where(_OF_RUN).values(fit=bindparam("fit")))


def gain_view(state: bytes | None) -> Gain | None:
    """From a run's `gain_state`, or from a sample of its history."""
    estimate = GainEstimate.load(state)
    return Gain(elo=estimate.elo, elo_low=estimate.low, elo_high=estimate.high) if estimate else None


def tracker_of(db: Connection, run: Run, optimiser: Optimiser) -> GainTracker | None:
    """It reads from `db` when it needs the evidence."""
    if run.gain_state is None and run.pairs_done:
        return None
    distinct = most_distinct_checks(db, run)
    return GainTracker(optimiser, run.gain_state, lambda: _READ_EVIDENCE.all(db, run_id=run.id)[0][0], distinct)


def most_distinct_checks(db: Connection, run: Run) -> float:
    """Without a clock, values that have settled play the same games whenever an opening comes round again."""
    config = config_of(db, run)
    return config.book.positions if (limit := config.settings.limit) and not limit.is_timed else math.inf


def save_tracker(db: Connection, run: Run, tracker: GainTracker) -> None:
    run.gain_state = tracker.dump()
    fit = tracker.attribution.dump() if tracker.attribution else b""
    if tracker.from_start:
        db.execute(gain_models.delete().where(gain_models.c.run_id == run.id))
        db.execute(gain_models.insert().values(run_id=run.id, evidence=tracker.evidence.dump(), fit=fit))
    elif tracker.evidence_changed:
        _SAVE_EVIDENCE.run(db, {"run_id": run.id, "evidence": tracker.evidence.dump()})
        if fit:
            _SAVE_FIT.run(db, {"run_id": run.id, "fit": fit})


def attribution_of(db: Connection, run: Run) -> Attribution | None:
    rows = _READ_FIT.all(db, run_id=run.id)
    if not rows or not (fit := rows[0][0]):
        return None
    attribution = Attribution.load(fit, config_of(db, run).parameter_count)
    limit = config_of(db, run).settings.limit  # a referee has none, and may well keep a clock
    return attribution if limit is None or limit.tc else attribution.without_clock(space_of(db, run))


def lean_values(db: Connection, run: Run) -> Vector:
    """θ, with every change that isn't worth keeping left at its start."""
    optimiser = optimiser_of(db, run)
    if attribution := attribution_of(db, run):
        return attribution.lean(optimiser.space, optimiser.theta)
    if not run.pairs_done:
        return optimiser.theta
    reason = "has too few results" if run.gain_state else "was begun by a version that didn't estimate its gain"
    raise Conflict(f"Run {run.id} {reason}, so it has no lean values. Use its full values.")
