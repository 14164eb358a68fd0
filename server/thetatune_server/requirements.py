"""What a run requires of a worker, and which lists show the runs that need a newer worker or command line."""

from collections.abc import Collection
from functools import partial
from typing import Literal, TypeAlias

from sqlalchemy import ColumnElement, Connection, bindparam, select, true

from thetatune.protocol.features import GAME, required_features
from thetatune.protocol.launch import RunSettings, VerificationRequest
from thetatune.protocol.leases import WorkerOffer, repository_allowed
from thetatune_server.matches import verifications
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs.config import RunConfig, config_of
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run
from thetatune_server.storage import schema
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.schema import runs, setups

KindFilter: TypeAlias = Literal["tune", "test", "all"]

BETWEEN_LEASES_SECONDS = 30  # a worker that hasn't come back by then has gone

_needs_features: LruCache[bool] = LruCache(200_000)


def features_of(db: Connection, run: Run, pair_set: PairSet) -> frozenset[str]:
    """What a worker needs to play the run's tune, or one of its verifications."""
    config = config_of(db, run)
    return required_features(config.settings, pair_set.asked) if isinstance(pair_set, Verification) else config.features


def describe_missing(required: frozenset[str], offered: Collection[str], who: str = "this one") -> str | None:
    """Why a worker with these features can't play, to follow "Run 7"; or None if it can."""
    if missing := required.difference(offered):
        lacks = f"{who} lacks {', '.join(sorted(missing))}"
        if all(feature.startswith(GAME) for feature in missing):
            return f"needs the games extra: {lacks}. Run pip install 'thetatune[games]' on the worker."
        return f"needs a newer worker: {lacks}. Upgrade thetatune."
    return None


def why_unable(config: RunConfig, offer: WorkerOffer, who: str = "this worker") -> str | None:
    """Why a worker can't play a run, to follow "Run 7"; or None if it can."""
    if missing := describe_missing(config.features, offer.features, who):
        return missing
    for engine in config.settings.engines.values():
        if engine.referee:
            if engine.name not in offer.referees:
                return f'needs the referee "{engine.name}", which {who} doesn\'t have.'
        elif engine.git:
            if not repository_allowed(engine.git.url, offer.repositories):
                return f"is built from {engine.git.url}, which {who} doesn't allow."
        elif engine.binaries:
            if not offer.downloads:
                return f"needs a download, which {who} doesn't allow."
            if offer.platform not in engine.binaries:
                return f"has no binary for {offer.platform or 'an unnamed platform'}."
        elif engine.name not in offer.engines:
            return f'needs the engine "{engine.name}", which {who} doesn\'t have.'
    if offer.cores is not None and config.cores_needed > offer.cores:
        return f"needs {config.cores_needed} threads, and {who} offers {offer.cores}."
    if offer.memory_mb is not None and config.memory_needed > offer.memory_mb:
        return f"needs {config.memory_needed:,} MB for its hash tables, and {who} offers {offer.memory_mb:,}."
    return None


def least_features(db: Connection, run: Run) -> frozenset[str]:
    """What a worker needs to play any of the run's open pairs: a verification may have a newer limit than its tune."""
    pair_sets = ([run] if run.tuning else []) + verifications.playing(db, run)
    return min((features_of(db, run, pair_set) for pair_set in pair_sets), key=len, default=frozenset())


def of_kind(db: Connection, kind: KindFilter | None) -> ColumnElement[bool]:
    """A condition on `runs`. Release 0.1.0 names no kind, so None selects only the runs that it can read."""
    if kind is None:
        newer = _runs_with_features(db)  # written into the SQL, since drivers limit the number of bound values
        return runs.c.id.not_in(bindparam("newer", newer, expanding=True, literal_execute=True)) if newer else true()
    return true() if kind == "all" else runs.c.kind == kind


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
