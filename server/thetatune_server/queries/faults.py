"""The faults that a run has kept, each with the commands that repeat it."""

from sqlalchemy import Connection

from thetatune.protocol.leases import FaultRecord
from thetatune.protocol.reproduction import commands_to_repeat
from thetatune.protocol.views import FaultView
from thetatune_server.access import workers
from thetatune_server.kinds import kind_of
from thetatune_server.runs.pair_set import OWN_PAIRS
from thetatune_server.runs.run import read_run
from thetatune_server.storage.schema import fault_records


def list_faults(db: Connection, run_id: int) -> list[FaultView]:
    run = read_run(db, run_id)
    rows = db.execute(fault_records.select().where(fault_records.c.run_id == run_id).order_by(fault_records.c.id)).all()
    kind, views = kind_of(db, run), []
    settings, parameters = kind.settings, kind.parameters if rows else ()
    for row in rows:
        record = FaultRecord.model_validate_json(row.record)
        plus, minus = (
            {parameter.name: parameter.rounded(value) for parameter, value in zip(parameters, side, strict=True)}
            for side in (record.plus, record.minus)
        )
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
