"""Gathers the facts that a run's advice is made from. The rules are in `thetatune.advice`."""

from collections.abc import Sequence
from typing import Any

from thetatune.advice.run import (
    advise_on_audit,
    advise_on_departure,
    advise_on_launch,
    advise_on_referee_failures,
    advise_on_run,
)
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.views import Advice, RunSummary, VerificationView
from thetatune_server.kinds.base import Kind
from thetatune_server.queries.flagged_workers import flagged_workers
from thetatune_server.queries.stuck_runs import last_departure
from thetatune_server.runs.events import EventKind, latest_text


def run_advice(kind: Kind[Any], summary: RunSummary, verifications: Sequence[VerificationView]) -> list[Advice]:
    """The caller passes the views that it shows, so the advice agrees with them."""
    db, run, config, settings = kind.db, kind.run, kind.config, RunSettings.of(kind.settings)
    advice = list(advise_on_audit(flagged_workers(db, run, verifications), verifications))
    if summary.stuck:
        advice.append(summary.stuck)
    elif summary.status.playing and (departure := last_departure(db, run)):
        advice.append(advise_on_departure(departure))
    advice += advise_on_launch(summary, settings, config.book.positions, config.warnings, verifications)
    if summary.engine.referee and not summary.error and (failure := latest_text(db, run.id, EventKind.REFEREE_FAILED)):
        advice.append(advise_on_referee_failures(failure))
    on_result, others = kind.advice(summary, verifications)
    return advise_on_run(summary, on_result, [*advice, *others])
