"""Each worker's part in each run: its figures, and its standing there."""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import ContributionView
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import Run, lock_own_run, read_run
from thetatune_server.runs.stage import NO_COUNTS, Counted, unpack_tally
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Prepared, Rows, given
from thetatune_server.storage.schema import contributions, leases


@dataclass
class Contribution(Counted):
    run_id: int
    worker_id: int
    first_seen: float
    last_seen: float
    pairs: int = 0
    verification_pairs: int = 0
    purged: int = 0
    forfeits: int = 0  # leases that were taken from it since its last result
    void_through: int = 0  # a purge voided its leases up to this id
    cleared_at_pairs: int = 0  # when someone last looked at its flag and let it go on
    flag: str | None = None
    left_because: str | None = None
    left_instance: str | None = None
    engine_name: str | None = None
    engine_sha256: str | None = None
    nps: float | None = None
    conduct: bytes = b""

    @property
    def proven(self) -> bool:
        return self.pairs + self.verification_pairs > 0


_ROWS = Rows(contributions, Contribution)
_KEY = (given(contributions.c.run_id), given(contributions.c.worker_id))
_ONE, _OF_RUN = _ROWS.where(*_KEY), _ROWS.where(given(contributions.c.run_id))
_OF_LEASE = _ROWS.where(given(leases.c.id), *(contributions.c[key] == leases.c[key] for key in ("run_id", "worker_id")))
_FORFEIT = Prepared(contributions.update().where(*_KEY).values(forfeits=contributions.c.forfeits + 1))
save = _ROWS.saver()
expect, expect_of_lease = _ONE.expect, _OF_LEASE.expect


def find(db: Connection, run_id: int, worker_id: int) -> Contribution | None:
    return _ONE.first(db, run_id=run_id, worker_id=worker_id)


def of_lease(db: Connection, lease_id: int) -> Contribution:
    return _OF_LEASE.all(db, id=lease_id)[0]


def of_run(db: Connection, run_id: int) -> list[Contribution]:
    return _OF_RUN.all(db, run_id=run_id)


def begin(db: Connection, run: Run, worker_id: int, now: float) -> None:
    _ROWS.insert(db, Contribution(NO_COUNTS, run.id, worker_id, now, now))
    run.players += 1


def note_forfeit(db: Connection, run_id: int, worker_id: int) -> None:
    _FORFEIT.run(db, {"run_id": run_id, "worker_id": worker_id})


def readmit_leavers(db: Connection, run_id: int) -> None:
    db.execute(contributions.update().where(contributions.c.run_id == run_id).values(left_because=None))


def readmit(db: Connection, caller: Caller, run_id: int, selection: WorkerSelection) -> None:
    """Someone has looked: these workers may lease the run's pairs again."""
    lock_own_run(db, caller, run_id)
    chosen = workers.select_workers(db, selection, run_id)
    for part in filter(None, (find(db, run_id, worker_id) for worker_id in chosen.ids)):
        if part.flag:  # the results that were looked at must not raise it again
            part.cleared_at_pairs, part.conduct = part.pairs, b""
        part.flag, part.left_because, part.forfeits = None, None, 0
        save(db, part)
    events.record(db, run_id, caller, EventKind.READMITTED, f"Readmitted {chosen.description}.")


def list_contributions(db: Connection, run_id: int, offset: int = 0, limit: int = 1000) -> list[ContributionView]:
    """Those that need a look come first, then the largest."""
    parts, worker, account = contributions.c, schema.workers.c, schema.accounts.c
    names = (worker.name, account.name.label("account"), (worker.blocked | account.blocked).label("blocked"))
    query = (
        select(*(column for column in parts if column.name != "conduct"), *names)
        .select_from(contributions.join(schema.workers).join(schema.accounts))
        .where(parts.run_id == read_run(db, run_id).id)
        .order_by(parts.flag.is_(None), parts.left_because.is_(None), parts.pairs.desc(), parts.worker_id)
    )
    shown = []
    for row in db.execute(query.offset(offset).limit(limit)).mappings():
        played, minutes = row["pairs"] + row["verification_pairs"], (row["last_seen"] - row["first_seen"]) / 60
        worked_out = {
            "results": MatchRecord.of(unpack_tally(row["counts"])),
            "pairs_per_minute": (played + row["purged"]) / minutes if minutes > 0 else 0.0,
        }
        renamed = {"engine": row["engine_name"], "sha256": row["engine_sha256"], "left": row["left_because"]}
        shown.append(ContributionView.model_validate({**row, **worked_out, **renamed}))
    return shown
