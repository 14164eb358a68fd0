"""Gathers the facts that a run's advice is made from. The rules are in `thetatune.advice`."""

from collections.abc import Sequence

from sqlalchemy import Connection

from thetatune.advice import tuning
from thetatune.advice.faults import advise_on_faults
from thetatune.advice.launch import advise_on_launch
from thetatune.advice.run import advise_on_run
from thetatune.advice.workers import advise_on_departure
from thetatune.protocol.views import Advice, RunSummary, VerificationView
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run
from thetatune_server.views.audit_advice import audit_advice
from thetatune_server.views.parameter_state import ParameterState
from thetatune_server.views.stuck_runs import last_departure


def run_advice(
    db: Connection,
    run: Run,
    summary: RunSummary,
    state: ParameterState | None,
    verifications: Sequence[VerificationView],
) -> list[Advice]:
    """The caller passes the views that it shows, so the advice agrees with them. A test has no `state`."""
    config = config_of(db, run)
    advice = audit_advice(db, run, verifications)
    if summary.stuck:
        advice.append(summary.stuck)
    elif summary.status.playing and (departure := last_departure(db, run)):
        advice.append(advise_on_departure(departure))
    advice += advise_on_launch(summary, config.settings, config.book.positions, config.warnings, verifications)
    if state:
        space = state.optimiser.space
        advice += tuning.advise_on_tuning(
            space, state.snapshot, state.assessment, state.width, run.tally, run.pairs, summary.algorithm
        )
    elif summary.verification:
        advice += advise_on_faults(summary.verification)
    return advise_on_run(summary, verifications, advice)
