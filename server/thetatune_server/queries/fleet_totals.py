"""Figures for all workers together, and the top contributors."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Connection, cast, func, select

from thetatune_server.access.workers import count_known
from thetatune_server.storage.cache import FleetCache
from thetatune_server.storage.schema import LIVE, accounts, contributions, leases, paces, runs, workers


@dataclass(frozen=True)
class Totals:
    workers: int  # that have ever asked for pairs
    present: int
    cores: int  # of those that are present
    contributors: int


def present() -> ColumnElement[bool]:
    """A condition on workers joined to accounts. It selects the workers that would take pairs now."""
    now = time.time()
    holding = select(leases.c.worker_id).where(LIVE, leases.c.expires_at > now)
    here = (workers.c.present_until > now) | workers.c.id.in_(
        holding
    )  # a released worker's heartbeats don't check it in
    return here & ~workers.c.blocked & ~accounts.c.blocked


_totals: FleetCache[Totals] = FleetCache(4)
_contributors: FleetCache[Sequence[Any]] = FleetCache(4)


def totals(db: Connection) -> Totals:
    return _totals.get(db.engine, count_known(db), lambda: _read_totals(db))


def top_contributors(db: Connection, limit: int) -> Sequence[Any]:
    """Each row also has `all_pairs`: those of every account, listed or not."""
    return _contributors.get((db.engine, limit), count_known(db), lambda: _read_contributors(db, limit))


def present_among(db: Connection, worker_ids: list[int]) -> set[int]:
    return set(
        db.scalars(select(workers.c.id).where(workers.c.id.in_(worker_ids), workers.c.present_until > time.time()))
    )


def pace_seconds(db: Connection) -> float:
    """As it was last given to a worker."""
    return db.scalar(select(paces.c.seconds).order_by(paces.c.at.desc()).limit(1)) or 0.0


def _read_totals(db: Connection) -> Totals:
    here = select(func.count(), func.sum(func.coalesce(workers.c.cores, 1))).join_from(workers, accounts)
    count, cores = db.execute(here.where(present())).one()
    known, owners = db.execute(select(func.count(), func.count(workers.c.account_id.distinct()))).one()
    return Totals(known, count, int(cores or 0), owners)


def _read_contributors(db: Connection, limit: int) -> Sequence[Any]:
    pairs = func.sum(contributions.c.pairs + contributions.c.verification_pairs)
    query = (
        select(accounts.c.name.label("account"), func.count(workers.c.id.distinct()).label("workers"))
        .add_columns(
            cast(pairs, BigInteger).label("pairs"), cast(func.sum(pairs).over(), BigInteger).label("all_pairs")
        )
        .select_from(contributions.join(workers).join(accounts))
        .group_by(accounts.c.name)
        .having(pairs > 0)
        .order_by(pairs.desc(), accounts.c.name)
    )
    return db.execute(query.limit(limit)).all()


def blocked_accounts(db: Connection) -> set[str]:
    return set(db.scalars(select(accounts.c.name).where(accounts.c.blocked)))


def run_names(db: Connection, run_ids: set[int]) -> dict[int, str]:
    return {row.id: row.name for row in db.execute(select(runs.c.id, runs.c.name).where(runs.c.id.in_(run_ids)))}
