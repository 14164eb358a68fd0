"""The workers that the server knows. A worker is identified by its account and its name."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Select, bindparam, exists, func, select, text

from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.leases import WorkerOffer
from thetatune.protocol.views import WorkerView
from thetatune_server.access import accounts
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid, NotFound
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import LIVE_OF_WORKER, contributions, leases, workers
from thetatune_server.storage.unit_of_work import after_commit

_SEEN_EVERY_SECONDS = 60  # `last_seen` is saved only this often, so that idle polling seldom writes to the disk
_PRESENT_SILENCES = 1.5  # a worker counts as present for this many times its longest silence
_ABILITIES = (
    *("engines", "referees", "platform", "cores", "memory_mb", "downloads", "repositories", "features"),
    *("cpu_flags", "compilers", "tablebases", "wdl_tablebases"),
)
_LONGEST_OFFER = 8000  # characters; a longer one isn't stored


@dataclass
class WorkerRow:
    id: int
    account_id: int
    name: str
    blocked: bool
    last_seen: float
    instance: str | None
    platform: str | None
    version: str | None
    cores: int | None
    offer: str | None
    present_until: float


@dataclass(frozen=True)
class SelectedWorkers:
    ids: frozenset[int]
    description: str
    account_id: int
    whole_account: bool

    def includes(self, account_id: int, worker_id: int) -> bool:
        """A whole account includes the workers that it has started since it was selected."""
        return account_id == self.account_id if self.whole_account else worker_id in self.ids

    def condition(self, worker_id: ColumnElement[int]) -> ColumnElement[bool]:
        """`includes`, in SQL."""
        return worker_id.in_(ids_in_account(self.account_id) if self.whole_account else self.ids)


_ROWS = Rows(workers, WorkerRow)
_BY_NAME = _ROWS.query(_ROWS.select().where(matches_param(workers.c.account_id), matches_param(workers.c.name)))
_ADD = Prepared(
    text(
        "INSERT INTO workers (account_id, name, blocked, last_seen, instance, platform, version, cores, offer) "
        "VALUES (:account_id, :name, false, :last_seen, :instance, :platform, :version, :cores, :offer) "
        "ON CONFLICT DO NOTHING"  # another process may add it at the same moment
    )
)
_SAVE_CHECK_IN = _ROWS.update_all_but("account_id", "name", "blocked")
_PRESENT = Prepared(
    select(func.count()).where(
        workers.c.present_until > bindparam("now"),
        workers.c.account_id.not_in(select(schema.accounts.c.id).where(schema.accounts.c.blocked)),
    )
)
FULL_NAME = (schema.accounts.c.name + "/" + workers.c.name).label("full_name")


def check_in(
    db: Connection, caller: Caller, offer: WorkerOffer, now: float, silence: float, note_arrival: Callable[[], None]
) -> WorkerRow:
    """`silence` is the longest that the worker may take to ask again."""
    cores = min(filter(None, (offer.cores, offer.concurrency)), default=None)
    about = {"instance": offer.instance, "platform": offer.platform, "version": offer.version, "cores": cores}
    abilities = orjson.dumps({name: getattr(offer, name) for name in _ABILITIES}).decode()
    about["offer"] = abilities if len(abilities) <= _LONGEST_OFFER else None
    while (worker := _BY_NAME.first(db, account_id=caller.account_id, name=offer.name)) is None:
        _ADD.run(db, {"account_id": caller.account_id, "name": offer.name, "last_seen": now, **about})
    if worker.present_until <= now:
        after_commit(db, note_arrival)
    outdated = abs(now - worker.last_seen) > _SEEN_EVERY_SECONDS or worker.present_until < now + silence
    if outdated or not about.items() <= vars(worker).items():
        vars(worker).update(about, last_seen=now, present_until=now + _PRESENT_SILENCES * silence)
        _SAVE_CHECK_IN.run(db, vars(worker))
    return worker


def count_present(db: Connection, now: float) -> int:
    """Playing or idle. A blocked account's are left out, so that blocking it ends its effect on the pace."""
    return int(_PRESENT.all(db, now=now)[0][0])


def count_known(db: Connection) -> int:
    """About how many workers have ever asked. It reads one row."""
    return db.scalar(select(func.max(workers.c.id))) or 0


def ids_in_account(account_id: int) -> Select[Any]:
    return select(workers.c.id).where(workers.c.account_id == account_id)


def full_name(db: Connection, worker_id: int) -> str:
    query = select(FULL_NAME).join_from(workers, schema.accounts).where(workers.c.id == worker_id)
    return str(db.scalar(query))


def instance_of(db: Connection, worker_id: int) -> str | None:
    instance: str | None = db.scalar(select(workers.c.instance).where(workers.c.id == worker_id))
    return instance


def select_workers(db: Connection, selection: WorkerSelection, run_id: int | None = None) -> SelectedWorkers:
    """Find the selected workers. With `run_id`, only those that have played that run are considered."""
    query = select(workers.c.id, workers.c.account_id, FULL_NAME).join_from(workers, schema.accounts)
    if run_id is not None:
        query = query.join(contributions).where(contributions.c.run_id == run_id)
    if selection.account is not None:
        query = query.where(workers.c.account_id == accounts.named(db, selection.account)["id"])
    if selection.worker is not None:
        query = query.where(workers.c.name == selection.worker)
    if selection.worker_id is not None:
        query = query.where(workers.c.id == selection.worker_id)
    found = db.execute(query).all()
    if not found:
        raise NotFound(f"No such worker has played run {run_id}." if run_id else "There is no such worker.")
    if _whole_account(selection):
        ids = frozenset(row.id for row in found)
        return SelectedWorkers(ids, f"the account {selection.account}", found[0].account_id, True)
    if len(found) > 1:
        raise Invalid(f'several accounts have a "{selection.worker}". Give the account too.', field="worker")
    return SelectedWorkers(frozenset([found[0].id]), f"the worker {found[0].full_name}", found[0].account_id, False)


def _whole_account(selection: WorkerSelection) -> bool:
    return selection.worker is None and selection.worker_id is None


def set_blocked(db: Connection, selection: WorkerSelection, blocked: bool) -> None:
    """Blocking an account also blocks the workers that it starts later."""
    if _whole_account(selection):
        table, ids = schema.accounts, [accounts.named(db, selection.account or "")["id"]]
    else:
        table, ids = workers, list(select_workers(db, selection).ids)
    db.execute(table.update().where(table.c.id.in_(ids)).values(blocked=blocked))


def list_workers(db: Connection, offset: int = 0, limit: int = 1000) -> list[WorkerView]:
    """The most recently seen first."""
    account = (schema.accounts.c.name.label("account"), schema.accounts.c.blocked.label("account_blocked"))
    query = select(workers, *account).join(schema.accounts).order_by(workers.c.last_seen.desc(), workers.c.id)
    rows = db.execute(query.offset(offset).limit(limit)).mappings().all()
    own, totals, playing = contributions.c, Counter[int](), defaultdict(list)
    its_leases = (LIVE_OF_WORKER, leases.c.run_id == own.run_id, leases.c.worker_id == own.worker_id)
    holds_pairs = exists().where(
        *its_leases, leases.c.expires_at + 0 > time.time()
    )  # + 0: not by the index of expiries
    played = select(own.worker_id, own.run_id, own.pairs + own.verification_pairs, holds_pairs)
    for worker_id, run_id, pairs, holds in db.execute(played.where(own.worker_id.in_([row["id"] for row in rows]))):
        totals[worker_id] += pairs
        if holds:
            playing[worker_id].append(run_id)
    return [
        WorkerView.model_validate(
            {
                **orjson.loads(row["offer"] or "{}"),
                **row,
                "blocked": row["blocked"] or row["account_blocked"],
                "pairs": totals[row["id"]],
                "playing": sorted(playing[row["id"]]),
            }
        )
        for row in rows
    ]
