"""A run's faults: their counts, those that it has kept, and the commands that repeat each."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, select

from thetatune.games import FaultReason
from thetatune.protocol.leases import FaultRecord
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.reproduction import commands_to_repeat
from thetatune.protocol.views import FaultView
from thetatune_server.access import workers
from thetatune_server.kinds import kind_of
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import read_run
from thetatune_server.storage import schema
from thetatune_server.storage.schema import accounts, fault_records


def list_faults(db: Connection, run_id: int) -> list[FaultView]:
    run = read_run(db, run_id)
    rows = db.execute(fault_records.select().where(fault_records.c.run_id == run_id).order_by(fault_records.c.id)).all()
    kind, views = kind_of(db, run), []
    settings = kind.settings
    for row in rows:
        record = FaultRecord.model_validate_json(row.record)
        plus, minus = kind.options_of(record.plus), kind.options_of(record.minus)
        views.append(
            FaultView(
                **{field: getattr(row, field) for field in ("id", "at", "reason", "detail", "k", "opening")},
                worker=workers.full_name(db, row.worker_id),
                verification=row.verification_id != OWN_PAIRS,
                side=record.side,
                plus=plus,
                minus=minus,
                moves=record.moves,
                commands=commands_to_repeat(settings, row.opening, record, plus if record.side == "plus" else minus),
            )
        )
    return views


def kept_faults(db: Connection, run_id: int) -> list[dict[str, Any]]:
    """Without their commands, which can be long."""
    fault = fault_records.c
    query = select(fault.id, fault.at, fault.reason, fault.k, workers.FULL_NAME.label("worker")).order_by(fault.id)
    query = query.join_from(fault_records, schema.workers, fault.worker_id == schema.workers.c.id).join(accounts)
    rows = db.execute(query.where(fault.run_id == run_id)).mappings()
    return [{**row, "at": datetime.fromtimestamp(row["at"], UTC)} for row in rows]


def fault_counts(parts: dict[str, Sequence[MatchRecord]]) -> dict[str, Counter[FaultReason]]:
    """The faults of each part of a run that had any, and of all of them if there are several."""
    counts = {
        name: sum((Counter(record.faults_by_reason) for record in records), Counter[FaultReason]())
        for name, records in parts.items()
        if any(record.faults for record in records)
    }
    return counts | ({"All": sum(counts.values(), Counter[FaultReason]())} if len(counts) > 1 else {})
