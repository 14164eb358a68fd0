"""The engine binaries that have played a run."""

from sqlalchemy import Connection, select

from thetatune.protocol.leases import EngineIdentity
from thetatune_server.access import workers
from thetatune_server.runs import events
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import Run
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import engines

MAX_ENGINES = 200  # binaries listed for one run


def note_engine(
    db: Connection, run: Run, contribution: Contribution, side: str, engine: EngineIdentity, now: float
) -> None:
    name = " ".join(engine.name.split())[:200]
    if side == "base":
        previous, contribution.base_sha256 = contribution.base_sha256, engine.sha256
    else:
        previous, contribution.engine_sha256 = contribution.engine_sha256, engine.sha256
        contribution.engine_name, contribution.nps = name, engine.nps or contribution.nps
    if previous == engine.sha256:
        return
    known = db.scalars(select(engines.c.side).where(engines.c.run_id == run.id)).all()
    if len(known) < MAX_ENGINES:
        values = {"run_id": run.id, "sha256": engine.sha256, "name": name, "first_pair": run.pairs_done, "at": now}
        if insert_new(db, engines, **values, side=side) is not None:
            kind, verb = (EventKind.ENGINE_CHANGED, "changed to") if previous else (EventKind.ENGINE, "plays")
            binary = f"{name} (SHA-256 {engine.sha256[:12]}){' as the base' if side == 'base' else ''}"
            binary += ", a new binary for this run" if side in known else ""
            events.record(db, run.id, None, kind, f"{workers.full_name(db, contribution.worker_id)} {verb} {binary}.")
