"""What the server does only for the workers and command lines of older releases.

`thetatune.protocol.compatibility` is the other half: it keeps new fields out of the messages that they read.
"""

from functools import partial

from sqlalchemy import ColumnElement, Connection, bindparam, select, true

from thetatune.protocol.features import required_features
from thetatune.protocol.fields import STORED
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import CommonSettings, RunSettings, VerificationRequest
from thetatune.protocol.leases import PROTOCOL_VERSION, WorkerOffer
from thetatune.protocol.views import CommitLabel
from thetatune_server.errors import Outdated
from thetatune_server.storage import schema
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.schema import runs, setups

OLDEST_PROTOCOL = 1

_needs_features: LruCache[bool] = LruCache(200_000)


def require_known_protocol(worker: WorkerOffer) -> None:
    if worker.protocol < OLDEST_PROTOCOL:
        versions = f"This worker speaks protocol {worker.protocol}, and the server {PROTOCOL_VERSION}."
        raise Outdated(f"{versions} Upgrade thetatune on the worker.", field="worker.protocol")


def separate_labels(settings: CommonSettings) -> tuple[dict[str, EngineSpec], dict[str, CommitLabel]]:
    """The engines without their commits' labels, and those labels. Release 0.1.0 would refuse them in a lease."""
    engines, labels = settings.engines, {}
    for side, engine in settings.engines.items():
        if (git := engine.git) and (git.ref or git.subject):
            labels[side] = CommitLabel(ref=git.ref, subject=git.subject)
            engines[side] = engine.model_copy(update={"git": git.model_copy(update={"ref": None, "subject": None})})
    return engines, labels


def readable_by_first_release(db: Connection) -> ColumnElement[bool]:
    """A condition on `runs`, for a list that names no kind: release 0.1.0 fails on, or misreads, a newer setting."""
    newer = _runs_with_features(db)  # written into the SQL, since drivers limit the number of bound values
    return runs.c.id.not_in(bindparam("newer", newer, expanding=True, literal_execute=True)) if newer else true()


def _runs_with_features(db: Connection) -> list[int]:
    """Those whose settings, or any of whose verifications, require a feature. Check games don't show in a list."""
    query = select(runs.c.id, runs.c.created_at, schema.verifications.c.request)
    rows = db.execute(query.select_from(runs.outerjoin(schema.verifications)))
    found = {
        row.id
        for row in rows.all()
        if _needs_features.get(tuple(row), partial(_requires_features, db, row.id, row.request))
    }
    return sorted(found)


def _requires_features(db: Connection, run_id: int, request: str | None) -> bool:
    # Not `config_of`: going through every run would push the active ones out of its cache.
    stored = db.execute(select(setups.c.settings).where(setups.c.run_id == run_id)).scalar_one()
    settings = RunSettings.model_validate_json(stored, context=STORED).model_copy(update={"check_share": 0.0})
    verification = VerificationRequest.model_validate_json(request) if request else None
    return bool(required_features(settings, verification))
