"""A run's faults. Its log names some, and the first few of each reason are kept whole, to be repeated."""

from typing import Any

import numpy as np
from sqlalchemy import func, select

from thetatune.protocol.leases import Fault, FaultRecord, Result
from thetatune_server.access import workers
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.playable import Playable
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.storage.schema import fault_records

KEPT_OF_EACH_REASON = 5
LOGGED_FAULTS = 20  # for each set of pairs; after these, one in a hundred is logged


def note_faults(playing: Playable[Any], worker_id: int, results: dict[int, Result], now: float) -> None:
    """`results` are by their pair's k, and haven't been counted yet."""
    if faults := [(k, fault) for k, result in results.items() for fault in result.faults]:
        _keep(playing, worker_id, faults, now)
        worker = workers.full_name(playing.db, worker_id)
        for number, (k, fault) in enumerate(faults, start=playing.progress.tally.faults + 1):
            if number <= LOGGED_FAULTS or number % 100 == 0:
                text = f"Fault {number}, in pair {k} on {worker}: {fault.reason.replace('_', ' ')}. {fault.detail}"
                events.record(playing.db, playing.run.id, None, EventKind.FAULT, text.strip())


def _keep(playing: Playable[Any], worker_id: int, faults: list[tuple[int, Fault]], now: float) -> None:
    recorded = [(k, fault, fault.record) for k, fault in faults if fault.record]
    if not recorded or playing.config.settings.engine.referee:  # a record holds an engine's commands
        return
    db, run, column = playing.db, playing.run, fault_records.c
    query = select(column.reason, func.count()).where(column.run_id == run.id).group_by(column.reason)
    kept: dict[str, int] = dict(db.execute(query).all())
    for k, fault, record in recorded:
        if kept.get(fault.reason, 0) < KEPT_OF_EACH_REASON and _fits_the_run(playing, record):
            kept[fault.reason] = kept.get(fault.reason, 0) + 1
            place = {"run_id": run.id, "verification_id": playing.progress.verification_id, "worker_id": worker_id}
            game = {"k": k, "opening": playing.openings(np.array([k]))[0], "record": record.model_dump_json()}
            db.execute(fault_records.insert().values(**place, **game, at=now, reason=fault.reason, detail=fault.detail))


def _fits_the_run(playing: Playable[Any], record: FaultRecord) -> bool:
    """The values are the worker's word, so they must at least be ones that the run could have handed out."""
    parameters = kind_of(playing.db, playing.run).parameters
    return all(
        len(side) == len(parameters) and all(p.min <= value <= p.max for p, value in zip(parameters, side, strict=True))
        for side in (record.plus, record.minus)
    )
