"""Finds the flagged workers whose results still count in a run, for its outcome and its advice."""

from collections.abc import Sequence

from sqlalchemy import Connection, exists, func, select

from thetatune.advice.run import Flagged
from thetatune.protocol.views import VerificationView
from thetatune_server.access.workers import full_name
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import contributions, match_sums


def flagged_workers(db: Connection, run: Run, verifications: Sequence[VerificationView]) -> Flagged | None:
    own, sums, fresh = contributions.c, match_sums.c, [match.id for match in verifications if not match.stale]
    in_match = exists().where(sums.run_id == run.id, sums.verification_id.in_(fresh), sums.worker_id == own.worker_id)
    query = select(func.count().over(), own.worker_id, own.flag)
    query = query.where(own.run_id == run.id, own.flag.is_not(None), (own.pairs > 0) | in_match)  # not purged
    row = db.execute(query.order_by((own.pairs + own.verification_pairs).desc(), own.worker_id).limit(1)).first()
    return Flagged(row[0], full_name(db, row[1]), row[2]) if row else None
