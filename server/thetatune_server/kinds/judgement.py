"""Gathers the facts that a run's outcome is worked out from. The rules are in `thetatune.outcomes`."""

from typing import Any

from sqlalchemy import exists, func, select

from thetatune.advice.run import Flagged
from thetatune.outcomes import Judgement
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.workers import full_name
from thetatune_server.kinds.base import Kind
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import contributions, match_sums
from thetatune_server.storage.schema import verifications as matches

_ANY_FLAG = Prepared(select(exists().where(matches_param(contributions.c.run_id), contributions.c.flag.is_not(None))))


def judge(kind: Kind[Any], flagged: bool) -> Judgement:
    """`flagged` is whether there are any `flagged_workers`."""
    if not RunStatus(kind.run.status).ended:
        return Judgement()
    listed = [match.view() for match in kind.listed_matches()]
    has_sprt = kind.settings.sprt or any(match.sprt for match in listed)
    return kind.outcome(listed, flagged=bool(has_sprt and flagged))


def flagged_workers(kind: Kind[Any]) -> Flagged | None:
    db, run, own, sums = kind.db, kind.run, contributions.c, match_sums.c
    if not _ANY_FLAG.all(db, run_id=run.id)[0][0]:  # as is usual; the query below is slow to build
        return None
    fresh = [match.progress.id for match in kind.listed_matches() if not match.progress.stale]
    checks = select(matches.c.id).where(matches.c.run_id == run.id, matches.c.is_check)
    counting = sums.verification_id.in_(fresh) | sums.verification_id.in_(checks)
    in_match = exists().where(sums.run_id == run.id, counting, sums.worker_id == own.worker_id)
    query = select(func.count().over(), own.worker_id, own.flag)
    query = query.where(own.run_id == run.id, own.flag.is_not(None), (own.pairs > 0) | in_match)  # not purged
    row = db.execute(query.order_by((own.pairs + own.verification_pairs).desc(), own.worker_id).limit(1)).first()
    return Flagged(row[0], full_name(db, row[1]), row[2]) if row else None
