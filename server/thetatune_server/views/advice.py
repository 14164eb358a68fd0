"""Gathers the facts that a run's advice is made from. The rules are in `thetatune.advice`."""

import time
from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from thetatune.advice import tuning
from thetatune.advice.run import advise_on_run
from thetatune.advice.workers import WorkerFacts
from thetatune.protocol.views import Advice, RunSummary, VerificationView
from thetatune_server.runs import requirements
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import contributions
from thetatune_server.views.parameter_state import ParameterState


def run_advice(
    db: Connection, run: Run, summary: RunSummary, state: ParameterState, verifications: Sequence[VerificationView]
) -> list[Advice]:
    """The caller passes the views that it shows, so the advice agrees with them and nothing is read twice."""
    on_tuning = tuning.advise_on_tuning(
        state.optimiser.space, state.snapshot, state.assessment, state.width, run.tally, run.pairs, summary.algorithm
    )
    return advise_on_run(summary, _worker_facts(db, run), verifications, on_tuning)


def _worker_facts(db: Connection, run: Run) -> WorkerFacts:
    column = contributions.c
    flagged = func.count(column.flag).filter(column.pairs > 0)  # a purged worker has no pairs that count
    query = select(flagged, func.count(column.left_because)).where(column.run_id == run.id)
    flagged_count, left_count = db.execute(query).one()
    return WorkerFacts(flagged_count, left_count, requirements.awaited_features(db, run, time.time()))
