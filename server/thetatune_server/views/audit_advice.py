"""Gathers what the audit has found in a run, for its advice."""

from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, VerificationView
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import contributions


def audit_advice(db: Connection, run: Run, verifications: Sequence[VerificationView]) -> list[Advice]:
    column = contributions.c
    counted = column.verification_pairs if run.is_test else column.pairs  # a purged worker has none
    if not db.scalar(select(func.count(column.flag)).where(column.run_id == run.id, counted > 0)):
        return []
    text = "A worker was flagged, because its results stand out from the rest. Purge them, or readmit it."
    return [Advice(kind=AdviceKind.WORKER_FLAGGED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)]
