"""Runs that need a newer worker or command line: which lists show them, and when they wait for such a worker."""

from collections.abc import Collection
from functools import partial
from typing import Literal, TypeAlias

from sqlalchemy import ColumnElement, Connection, bindparam, false, select, true

from thetatune.protocol.features import Feature, required_features
from thetatune.protocol.launch import RunSettings, VerificationRequest
from thetatune.protocol.views import RunStatus
from thetatune_server.runs import verifications
from thetatune_server.runs.config import config_of
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run
from thetatune_server.runs.verifications import Verification
from thetatune_server.storage import schema
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.schema import LIVE, leases, runs, setups

KindFilter: TypeAlias = Literal["tune", "test", "all"]

BETWEEN_LEASES_SECONDS = 30  # a worker that hasn't come back by then has gone

_needs_features: LruCache[bool] = LruCache(200_000)


def features_of(db: Connection, run: Run, pair_set: PairSet) -> frozenset[Feature]:
    """What a worker needs to play the run's tune, or one of its verifications."""
    config = config_of(db, run)
    return required_features(config.settings, pair_set.asked) if isinstance(pair_set, Verification) else config.features


def describe_missing(required: frozenset[Feature], offered: Collection[str]) -> str | None:
    """Why a worker with these features can't play, to follow "Run 7"; or None if it can."""
    if missing := required.difference(offered):
        return f"needs a newer worker: this one lacks {', '.join(sorted(missing))}. Upgrade thetatune."
    return None


def awaited_features(db: Connection, run: Run, now: float) -> list[Feature]:
    """The features required by the tune or verifications that nobody is playing. Empty unless the run waits."""
    if not RunStatus(run.status).playing:
        return []
    awaited: set[Feature] = set()
    for pair_set in ([run] if run.tuning else []) + verifications.playing(db, run):
        if (features := features_of(db, run, pair_set)) and not _is_played(db, run, pair_set, now):
            awaited |= features
    return sorted(awaited)


def _is_played(db: Connection, run: Run, pair_set: PairSet, now: float) -> bool:
    if pair_set.pairs_done and now - run.recent_at <= BETWEEN_LEASES_SECONDS:
        return True
    held = (leases.c.run_id == run.id, leases.c.verification_id == pair_set.verification_id, LIVE)
    return db.scalar(select(leases.c.id).where(*held, leases.c.expires_at > now).limit(1)) is not None


def of_kind(db: Connection, kind: KindFilter | None) -> ColumnElement[bool]:
    """A condition on `runs`. Release 0.1.0 names no kind, so None selects only the runs that it can read."""
    if kind is None:
        newer = _runs_with_features(db)  # written into the SQL, since drivers limit the number of bound values
        return runs.c.id.not_in(bindparam("newer", newer, expanding=True, literal_execute=True)) if newer else true()
    return false() if kind == "test" else true()  # every run is a tune


def _runs_with_features(db: Connection) -> list[int]:
    """Those whose settings, or any of whose verifications, require a feature."""
    query = select(runs.c.id, runs.c.created_at, schema.verifications.c.request)
    rows = db.execute(query.select_from(runs.outerjoin(schema.verifications)))
    found = {row.id for row in rows.all() if _needs_features.get(tuple(row), partial(_check, db, row.id, row.request))}
    return sorted(found)


def _check(db: Connection, run_id: int, request: str | None) -> bool:
    # Not `config_of`: going through every run would push the active ones out of its cache.
    settings = db.execute(select(setups.c.settings).where(setups.c.run_id == run_id)).scalar_one()
    verification = VerificationRequest.model_validate_json(request) if request else None
    return bool(required_features(RunSettings.model_validate_json(settings), verification))
