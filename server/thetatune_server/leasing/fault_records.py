"""The first few faults of each kind in a run, kept whole so that the engine's author can repeat them."""

import numpy as np
from sqlalchemy import Connection, func, select

from thetatune.protocol.leases import Fault, FaultRecord
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs.config import config_of, initial_optimiser, space_of
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import fault_records

KEPT_OF_EACH_REASON = 5


def keep(
    db: Connection, run: Run, pair_set: PairSet, worker_id: int, faults: list[tuple[int, Fault]], now: float
) -> None:
    """Each fault comes with its pair's k."""
    recorded = [(k, fault, fault.record) for k, fault in faults if fault.record]
    if not recorded:
        return
    column = fault_records.c
    query = select(column.reason, func.count()).where(column.run_id == run.id).group_by(column.reason)
    kept: dict[str, int] = dict(db.execute(query).all())
    for k, fault, record in recorded:
        if kept.get(fault.reason, 0) < KEPT_OF_EACH_REASON and _fits_the_run(db, run, record):
            kept[fault.reason] = kept.get(fault.reason, 0) + 1
            place = {"run_id": run.id, "verification_id": pair_set.verification_id, "worker_id": worker_id, "k": k}
            game = {"opening": _opening(db, run, pair_set, k), "record": record.model_dump_json()}
            db.execute(fault_records.insert().values(**place, **game, at=now, reason=fault.reason, detail=fault.detail))


def _fits_the_run(db: Connection, run: Run, record: FaultRecord) -> bool:
    """The values are the worker's word, so they must at least be ones that the run could have handed out."""
    if config_of(db, run).settings.engine.referee:  # a record holds an engine's commands
        return False
    if not len(record.plus) == len(record.minus) == config_of(db, run).parameter_count:
        return False
    if run.is_test:
        return True
    sides = np.array([record.plus, record.minus])
    return bool((space_of(db, run).clip(sides) == sides).all())


def _opening(db: Connection, run: Run, pair_set: PairSet, k: int) -> str:
    config, ks = config_of(db, run), np.array([k], dtype=np.int64)
    if isinstance(pair_set, Verification):
        return pair_set.openings(db, config, ks)[0]
    return config.book.openings(db, config.seed, initial_optimiser(db, run).openings(ks))[0]
