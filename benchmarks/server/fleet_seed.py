"""Fills a database as a fleet's first wave would leave it, without waiting for that wave.

1. A few workers really play 40,000 pairs of one run. During the second half, its state, history and gain are copied to
   each of the other runs in turn, so that no two are the same age.
2. One more worker in each run really plays two leases of the fleet's size, and takes a third.
3. That worker's rows are copied for each of the fleet's: its own, its contribution with the audit's sums, and two live
   leases with fresh pairs, which are the rest of its last lease but one, and its last. The run's counters follow.

The workers' last requests are spread evenly over one pace, so their next ones are too.

The ledger has only the results that were really played, so these runs can't be replayed. No lease or report reads it.
"""

import asyncio
import random
import time
from collections.abc import Iterable, Sequence
from typing import Any

import orjson
from sqlalchemy import Connection, Engine, Table, func, literal, select, text

from benchmarks.server.client import Connection as HttpConnection
from benchmarks.server.client import Timings
from benchmarks.server.fleet_worker import PAIR_SECONDS, SimulatedWorker, report_on, sizer
from benchmarks.server.processes import ServerProcess
from thetatune.protocol.pace import SPREAD
from thetatune_server.leasing.pace import Pace
from thetatune_server.runs.open_pairs import pack_ks
from thetatune_server.settings import Settings
from thetatune_server.storage.connections import open_engine, writing
from thetatune_server.storage.schema import (
    LIVE,
    account_audits,
    contributions,
    gain_models,
    history,
    leases,
    runs,
    workers,
)

_FIRST_WORKERS, _HALF_PAIRS, _LEASE_PAIRS = 8, 20_000, 2000
_PROGRESS = ("next_k", "pairs_done", "counts", "reports", "state", "conduct", "gain_state")


def seed(
    server: ServerProcess, database_url: str, token: str, run_ids: list[int], count: int, pace: float
) -> list[SimulatedWorker]:
    gap = pace * (1 + SPREAD) / 2
    per_turn = max(1, min(round(gap / PAIR_SECONDS), sizer(pace).refill_threshold))
    engine, rules = open_engine(database_url), Pace(Settings.lease_seconds, pace)
    asyncio.run(_play_first_pairs(server, engine, token, run_ids, per_turn))
    fleet = [SimulatedWorker(f"worker{n}", due=gap * n / count, pace=pace) for n in range(count)]
    sizes = [size for size in (sizer(pace).refill_threshold - per_turn, per_turn) if size]
    with writing(engine) as db:
        for number, run_id in enumerate(run_ids):
            _copy_worker(db, run_id, fleet[number :: len(run_ids)], sizes, gap, rules)
        if db.dialect.name == "postgresql":
            for table in ("workers", "leases"):
                db.execute(text(f"SELECT setval('{table}_id_seq', max(id)) FROM {table}"))
            db.execute(text("ANALYZE"))  # as autovacuum would have done by now
    with engine.connect() as db:  # the seed's own writes must not reach the disk during the measurement
        db.execute(text("CHECKPOINT" if db.dialect.name == "postgresql" else "PRAGMA wal_checkpoint(TRUNCATE)"))
    engine.dispose()
    return fleet


async def _play_first_pairs(
    server: ServerProcess, engine: Engine, token: str, run_ids: list[int], per_turn: int
) -> None:
    async with HttpConnection(server.port, token, Timings()) as connection:

        async def sync(name: str, run_id: int, pairs: int, lease: Any = None) -> Any:
            first = lease["pairs"][0]["id"] if lease else 0
            reports = [report_on(lease["id"], range(first, first + len(lease["pairs"])))] if lease else []
            asked = {"run_id": run_id, "pairs": pairs or 1, "wants_lease": pairs > 0}
            body = {"worker": SimulatedWorker(name, 0).offer, "reports": reports, **asked}
            return orjson.loads(await connection.send("POST", "/api/v1/sync", body) or b"")["lease"]

        async def play(run_id: int, pairs: int) -> None:
            name = f"first{random.randrange(_FIRST_WORKERS)}"
            await sync(name, run_id, 0, await sync(name, run_id, pairs))

        played, *others = run_ids
        for _ in range(_HALF_PAIRS // _LEASE_PAIRS):
            await play(played, _LEASE_PAIRS)
        for run_id in others:
            with writing(engine) as db:
                _copy_progress(db, played, run_id)
            await play(played, min(_LEASE_PAIRS, _HALF_PAIRS // len(others)))
        for run_id in run_ids:
            lease = None
            for _ in range(3):
                lease = await sync(f"model{run_id}", run_id, per_turn, lease)
                await play(run_id, per_turn)  # so that the audit has something to compare it with


def _copy_progress(db: Connection, source: int, target: int) -> None:
    progress = db.execute(select(*(runs.c[name] for name in _PROGRESS)).where(runs.c.id == source)).mappings().one()
    db.execute(runs.update().where(runs.c.id == target).values(**progress))
    for table in (history, gain_models, account_audits):
        db.execute(table.delete().where(table.c.run_id == target))
        copied = [literal(target) if column.name == "run_id" else column for column in table.c]
        db.execute(table.insert().from_select(list(table.c), select(*copied).where(table.c.run_id == source)))


def _copy_worker(
    db: Connection, run_id: int, fleet: Sequence[SimulatedWorker], sizes: list[int], gap: float, pace: Pace
) -> None:
    """`sizes` are those of each worker's live leases, the oldest first."""
    lease = dict(db.execute(leases.select().where(leases.c.run_id == run_id, LIVE)).mappings().one())
    model = dict(db.execute(workers.select().where(workers.c.id == lease["worker_id"])).mappings().one())
    last_worker, lease_id = (db.scalar(select(func.max(table.c.id))) or 0 for table in (workers, leases))
    k, now = db.execute(select(runs.c.next_k).where(runs.c.id == run_id)).scalar_one(), time.time()
    worker_rows, lease_rows = [], []
    for worker_id, worker in enumerate(fleet, last_worker + 1):
        worker.prepared, worker.began = (run_id,), worker.due - gap - random.uniform(0, PAIR_SECONDS)
        seen = now + worker.due - gap
        times = {"last_seen": seen, "present_until": seen + 1.5 * pace.longest_silence}
        worker_rows.append(model | times | {"id": worker_id, "name": worker.name})
        for age, size in zip(reversed(range(len(sizes))), sizes, strict=True):
            lease_id, first, k = lease_id + 1, random.getrandbits(48), k + size
            worker.held[lease_id] = range(first, first + size)
            lease_rows.append(
                lease
                | {"id": lease_id, "worker_id": worker_id, "first_pair_id": first, "on_trial": False}
                | {"held": size, "slots": bytes(size), "packed_ks": pack_ks(range(k - size, k))}
                | {"created_at": seen - age * gap, "reported_at": seen}
                | {"expires_at": seen + pace.lease_seconds, "seconds": pace.lease_seconds}
            )
    _insert(db, workers, worker_rows)
    _insert(db, leases, lease_rows)
    copied = [workers.c.id if column.name == "worker_id" else column for column in contributions.c]
    of_model = (contributions.c.run_id == run_id, contributions.c.worker_id == model["id"])
    copies = (
        select(*copied)
        .select_from(contributions.join(workers, literal(True)))
        .where(*of_model, workers.c.id > last_worker)
    )
    db.execute(contributions.insert().from_select(list(contributions.c), copies))
    counters = {"players": len(fleet), "workers_out": len(fleet), "pairs_out": len(fleet) * sum(sizes)}
    added = {name: runs.c[name] + number for name, number in counters.items()}
    speed = {"turnaround": gap, "pair_seconds": PAIR_SECONDS, "turn_start": 0, "turn_end": 0}
    db.execute(runs.update().where(runs.c.id == run_id).values(**added, **speed, next_k=k))


def _insert(db: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    """Through the driver, which is several times as fast."""
    names = table.c.keys()
    values, into = ([row[name] for name in names] for row in rows), f"{table.name} ({', '.join(names)})"
    cursor: Any = db.connection.cursor()
    if db.dialect.name == "sqlite":
        cursor.executemany(f"INSERT INTO {into} VALUES ({', '.join('?' * len(names))})", values)
        return
    with cursor.copy(f"COPY {into} FROM STDIN") as copy:
        for row in values:
            copy.write_row(row)
