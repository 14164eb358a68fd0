"""A run's faults, for its page. The commands that repeat one can be long, so they have a page of their own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import Connection, select

from thetatune.games import FaultReason
from thetatune.protocol.records import MatchRecord
from thetatune_server.storage.schema import accounts, fault_records, workers


@dataclass(frozen=True)
class KeptFault:
    id: int
    at: datetime
    reason: str
    k: int
    worker: str


def kept_faults(db: Connection, run_id: int) -> list[KeptFault]:
    fault = fault_records.c
    query = (
        select(fault.id, fault.at, fault.reason, fault.k, accounts.c.name + "/" + workers.c.name)
        .join_from(fault_records, workers, fault.worker_id == workers.c.id)
        .join(accounts)
        .where(fault.run_id == run_id)
        .order_by(fault.id)
    )
    return [
        KeptFault(fault_id, datetime.fromtimestamp(at, UTC), reason, k, worker)
        for fault_id, at, reason, k, worker in db.execute(query)
    ]


def fault_counts(parts: dict[str, Sequence[MatchRecord]]) -> dict[str, Counter[FaultReason]]:
    """The faults of each part of a run that had any, and of all of them if there are several."""
    counts = {
        name: sum((Counter(record.faults_by_reason) for record in records), Counter[FaultReason]())
        for name, records in parts.items()
        if any(record.faults for record in records)
    }
    return counts | ({"All": sum(counts.values(), Counter[FaultReason]())} if len(counts) > 1 else {})
