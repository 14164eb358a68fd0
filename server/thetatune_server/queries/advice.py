"""Gathers the facts that a run's advice is made from. The rules are in `thetatune.advice`."""

from collections.abc import Sequence

from sqlalchemy import Connection

from thetatune.advice.matches import advise_on_test, advise_on_test_faults, advise_on_verification
from thetatune.advice.run import (
    advise_on_audit,
    advise_on_departure,
    advise_on_launch,
    advise_on_referee_failures,
    advise_on_run,
)
from thetatune.advice.tuning import advise_on_gain, advise_on_tuning, advise_on_unseen
from thetatune.gain.estimate import GainEstimate
from thetatune.protocol.views import Advice, RunSummary, VerificationView
from thetatune_server.queries.flagged_workers import flagged_workers
from thetatune_server.queries.parameter_state import ParameterState
from thetatune_server.queries.stuck_runs import last_departure
from thetatune_server.runs.config import config_of
from thetatune_server.runs.events import EventKind, latest_text
from thetatune_server.runs.run import Run


def run_advice(
    db: Connection,
    run: Run,
    summary: RunSummary,
    state: ParameterState | None,
    verifications: Sequence[VerificationView],
) -> list[Advice]:
    """The caller passes the views that it shows, so the advice agrees with them. A test has no `state`."""
    config = config_of(db, run)
    advice = list(advise_on_audit(flagged_workers(db, run, verifications), verifications))
    if summary.stuck:
        advice.append(summary.stuck)
    elif summary.status.playing and (departure := last_departure(db, run)):
        advice.append(advise_on_departure(departure))
    advice += advise_on_launch(summary, config.settings, config.book.positions, config.warnings, verifications)
    if summary.engine.referee and not summary.error and (failure := latest_text(db, run.id, EventKind.REFEREE_FAILED)):
        advice.append(advise_on_referee_failures(failure))
    if state:
        on_result = advise_on_verification(summary, verifications)
        return advise_on_run(summary, on_result, [*advice, *_on_tuning(run, summary, state)])
    (match,) = verifications
    return advise_on_run(summary, advise_on_test(summary, match), [*advice, *advise_on_test_faults(match)])


def _on_tuning(run: Run, summary: RunSummary, state: ParameterState) -> list[Advice]:
    space, gain, algorithm = state.optimiser.space, GainEstimate.load(run.gain_state), summary.algorithm
    return [
        *advise_on_tuning(space, state.snapshot, state.assessment, state.width, run.tally, run.pairs, algorithm, gain),
        *(advise_on_gain(gain, algorithm, summary.limit, run.pairs, run.tuning) if gain else ()),
        *advise_on_unseen(space, state.unseen, summary.limit),
    ]
