"""What each worker has played in each run, with which binary, and whether it has been flagged there or has left."""

from dataclasses import dataclass

from sqlalchemy import BigInteger, Connection, bindparam, exists, select

from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.leases import EngineIdentity
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import ContributionView
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS, Tallied, unpack_tally
from thetatune_server.runs.run import Run, own_run, read_run
from thetatune_server.storage import schema
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import account_audits, contributions, engines
from thetatune_server.storage.tracked_rows import TrackedRows


@dataclass
class Contribution(Tallied):
    """A row of `contributions`. The fields have the columns' names."""

    run_id: int
    worker_id: int
    first_seen: float
    last_seen: float
    pairs: int = 0
    verification_pairs: int = 0
    purged: int = 0
    forfeits: int = 0  # leases that it has lost since its last result: expired, or given to others as overdue
    void_through: int = 0  # after a purge, its leases up to this id count for nothing
    flag: str | None = None  # why the audit suspects its results
    left_because: str | None = None  # the problem that it reported
    left_instance: str | None = None  # its `WorkerOffer.instance` then; after a restart it may try again
    engine_name: str | None = None
    engine_sha256: str | None = None
    nps: float | None = None
    conduct: bytes = b""  # its packed `AuditSums`
    base_sha256: str | None = None  # in a test
    audit_epoch: int = 0  # this and the next: see audits/tunes.py
    totals: bytes | None = None


_ROWS = TrackedRows(contributions, Contribution)
_KEY = (matches_param(contributions.c.run_id), matches_param(contributions.c.worker_id))
_LOSE_LEASE = Prepared(contributions.update().where(*_KEY).values(forfeits=contributions.c.forfeits + 1))


def find(db: Connection, run_id: int, worker_id: int) -> Contribution | None:
    return _ROWS.get(db, run_id=run_id, worker_id=worker_id)


def get(db: Connection, run_id: int, worker_id: int) -> Contribution:
    contribution = find(db, run_id, worker_id)
    assert contribution, "a worker's first lease in a run adds its row"
    return contribution


def begin(db: Connection, run: Run, worker_id: int, now: float) -> None:
    """Add the worker to the run's players, unless it is one."""
    if find(db, run.id, worker_id) is None:
        _ROWS.insert(db, Contribution(NO_COUNTS, run.id, worker_id, now, now))
        run.players += 1


def note_lost_leases(db: Connection, run_id: int, worker_ids: list[int]) -> None:
    _LOSE_LEASE.run_many(db, [{"run_id": run_id, "worker_id": worker_id} for worker_id in worker_ids])


def readmit_leavers(db: Connection, run_id: int) -> None:
    db.execute(contributions.update().where(contributions.c.run_id == run_id).values(left_because=None))


def readmit(db: Connection, caller: Caller, run_id: int, selection: WorkerSelection) -> None:
    """Clear these workers' flags and problems, so that they may lease the run's pairs again.

    If their account was flagged, that flag is cleared too, from all its workers. Whoever was flagged is then judged on
    new results only, or the same results would flag it again.
    """
    own_run(db, caller, run_id)
    chosen, own, audits = workers.select_workers(db, selection, run_id), contributions.c, account_audits.c
    selected, members = chosen.condition(own.worker_id), own.worker_id.in_(workers.ids_in_account(chosen.account_id))
    of_account = (audits.run_id == run_id, audits.account_id == chosen.account_id)
    cleared = selected & own.flag.is_not(None)
    if account_flag := db.scalar(select(audits.flag).where(*of_account)):
        cleared |= members & (own.flag == account_flag)
    if account_flag or db.scalar(select(exists().where(own.run_id == run_id, cleared))):
        db.execute(account_audits.update().where(*of_account).values(flag=None, excused=False, conduct=None))
    sums, cleared_ids = schema.match_sums, select(own.worker_id).where(own.run_id == run_id, cleared)
    afresh = dict.fromkeys(schema.MATCH_AUDIT_COLUMNS, 0)
    db.execute(sums.update().where(sums.c.run_id == run_id, sums.c.worker_id.in_(cleared_ids)).values(afresh))
    db.execute(contributions.update().where(own.run_id == run_id, cleared).values(flag=None, conduct=b""))
    db.execute(contributions.update().where(own.run_id == run_id, selected).values(left_because=None, forfeits=0))
    events.record(db, run_id, caller, EventKind.READMITTED, f"Readmitted {chosen.description}.")


def _listing() -> Prepared:
    columns, worker, account = contributions.c, schema.workers.c, schema.accounts.c
    names = (worker.name, account.name.label("account"), (worker.blocked | account.blocked).label("blocked"))
    of_run = matches_param(columns.run_id)
    order = (columns.flag.is_(None), columns.left_because.is_(None), columns.pairs.desc(), columns.worker_id)
    # The page is chosen first, so that the other workers' rows are neither joined nor carried through the sort.
    ordered = select(columns.worker_id).where(of_run).order_by(*order)
    page = ordered.offset(bindparam("skipped", type_=BigInteger)).limit(bindparam("count")).subquery()
    return Prepared(
        select(*(column for column in columns if column.name not in ("conduct", "totals")), *names)
        .select_from(page.join(contributions, of_run & (columns.worker_id == page.c.worker_id)))
        .join(schema.workers, worker.id == page.c.worker_id)
        .join(schema.accounts, account.id == worker.account_id)
        .order_by(*order)
    )


_LISTING = _listing()


def list_contributions(db: Connection, run_id: int, offset: int = 0, limit: int = 1000) -> list[ContributionView]:
    """Flagged workers come first, then those that left, then the rest by their number of pairs."""
    shown = []
    for row in _LISTING.mappings(db, run_id=read_run(db, run_id).id, skipped=offset, count=limit):
        played, minutes = row["pairs"] + row["verification_pairs"], (row["last_seen"] - row["first_seen"]) / 60
        derived = {
            "results": MatchRecord.of(unpack_tally(row["counts"])),
            "pairs_per_minute": (played + row["purged"]) / minutes if minutes > 0 else 0.0,
        }
        renamed = {"engine": row["engine_name"], "sha256": row["engine_sha256"], "left": row["left_because"]}
        shown.append(ContributionView.model_validate({**row, **derived, **renamed}))
    return shown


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
