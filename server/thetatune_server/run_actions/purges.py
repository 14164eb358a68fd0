"""Taking a worker's results out of a run, and putting them back.

The ledger is replayed in read transactions while the run plays on. One short write then catches up and saves
everything, so a server that is killed has changed nothing.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from sqlalchemy import Connection, func, select

from thetatune.arrays import Mask
from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.views import Purge
from thetatune.stats.audit_tune import PartyId
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.kinds import kind_of
from thetatune_server.run_actions import stages
from thetatune_server.run_actions.ledger_replay import LedgerReplay
from thetatune_server.runs import events, ledger, matches, open_pairs
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.run import Run, own_run, read_run
from thetatune_server.storage import schema
from thetatune_server.storage.database import Database
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import purges

_OF_RUN = Prepared(purges.select().where(matches_param(purges.c.run_id)).order_by(purges.c.id))


async def purge_results(database: Database, caller: Caller, run_id: int, selection: WorkerSelection) -> Purge:
    return await _carry_out(database, lambda db: _Purge(db, caller, run_id, selection))


async def undo_purge(database: Database, caller: Caller, run_id: int, purge_id: int) -> Purge:
    return await _carry_out(database, lambda db: _Undo(db, caller, run_id, purge_id))


def list_purges(db: Connection, run_id: int) -> list[Purge]:
    return [Purge(**row) for row in _OF_RUN.mappings(db, run_id=read_run(db, run_id).id)]


def _view(db: Connection, run_id: int, purge_id: int) -> Purge:
    for found in list_purges(db, run_id):
        if found.id == purge_id:
            return found
    raise NotFound(f"Run {run_id} has no purge {purge_id}.")


class _Change(ABC):
    """A change to which of a run's results count."""

    def __init__(self, db: Connection, caller: Caller, run_id: int) -> None:
        self.caller, self.run_at_start = caller, own_run(db, caller, run_id)
        self._purges_at_start = list_purges(db, run_id)
        self.replay = LedgerReplay(db, self.run_at_start, self.counts)

    @abstractmethod
    def counts(self, entry: ledger.Entry, worker: PartyId) -> Mask | bool:
        """Which of the entry's results count afterwards."""

    @abstractmethod
    def _save(self, db: Connection, run: Run) -> int:
        """Returns the purge's id."""

    def commit(self, db: Connection) -> Purge | None:
        """None if another purge or undo came first, since that has changed entries that were replayed."""
        run = own_run(db, self.caller, self.run_at_start.id)
        if list_purges(db, run.id) != self._purges_at_start:
            return None
        purge_id = self._save(db, run)
        stages.launch_next_if_due(db, run)
        return _view(db, run.id, purge_id)


async def _carry_out(database: Database, begin: Callable[[Connection], _Change]) -> Purge:
    while True:
        change = await database.read(begin)
        while not await database.read(change.replay.step):
            pass
        if done := await database.write(change.commit):
            return done


class _Purge(_Change):
    def __init__(self, db: Connection, caller: Caller, run_id: int, selection: WorkerSelection) -> None:
        super().__init__(db, caller, run_id)
        self._chosen = workers.select_workers(db, selection, run_id)

    def counts(self, entry: ledger.Entry, worker: PartyId) -> bool:
        return entry.purge_id is None and not self._chosen.includes(*worker)

    def _save(self, db: Connection, run: Run) -> int:
        who = self._chosen.description
        values = {"run_id": run.id, "at": time.time(), "actor": self.caller.name, "who": who, "results": 0}
        purge_id: int = db.execute(purges.insert().values(values).returning(purges.c.id)).scalar_one()
        self._void_leases(db, run)
        count = self.replay.save(db, run, purge_id)
        db.execute(purges.update().where(purges.c.id == purge_id).values(results=count))
        events.record(db, run.id, self.caller, EventKind.PURGED, f"Purged {count:,} results of {who}.")
        fresh = {match.id for match in matches.of_run(db, run.id) if not match.stale}
        played = any(each in fresh and self._chosen.includes(*worker) for each, worker in self.replay.left_alone)
        kind_of(db, run).after_purge(changed=played or bool(self.replay.main_changes.net_aside), all_undone=False)
        return purge_id

    def _void_leases(self, db: Connection, run: Run) -> None:
        """Make every lease that these workers have had, even an expired one, count for nothing from now on."""
        chosen, own = self._chosen, schema.contributions.c
        held = [each for each in open_pairs.live_leases(db, run.id) if chosen.includes(each.account_id, each.worker_id)]
        open_pairs.give_back(db, run, held)
        last_lease = db.scalar(select(func.max(schema.leases.c.id))) or 0
        voided = (own.run_id == run.id, chosen.condition(own.worker_id))
        db.execute(schema.contributions.update().where(*voided).values(void_through=last_lease))


class _Undo(_Change):
    """It restores the results whose pairs are open when it begins.

    Workers go on playing those very pairs meanwhile. Their results are set aside in turn, or it could never finish.
    """

    def __init__(self, db: Connection, caller: Caller, run_id: int, purge_id: int) -> None:
        super().__init__(db, caller, run_id)
        self._undone = _view(db, run_id, purge_id)
        if self._undone.restored is not None:
            raise Conflict(f"Purge {purge_id} has been undone already.")
        self._restoring = ledger.open_ks_of_purge(db, self.run_at_start, purge_id)

    def counts(self, entry: ledger.Entry, worker: PartyId) -> Mask | bool:
        is_new = entry.report > self.run_at_start.reports
        if not is_new and entry.purge_id != self._undone.id:
            return entry.purge_id is None
        restoring = self._restoring[entry.verification_id]
        return np.array([(k in restoring) != is_new for k in entry.unpack().ks.tolist()])

    def _save(self, db: Connection, run: Run) -> int:
        undone = self._undone
        count = -self.replay.save(db, run, undone.id)
        db.execute(purges.update().where(purges.c.id == undone.id).values(restored=count))
        text = f"Undid the purge of {undone.who}: {count:,} of its {undone.results:,} results count again."
        events.record(db, run.id, self.caller, EventKind.PURGE_UNDONE, text)
        all_undone = all(other.restored is not None for other in list_purges(db, run.id))
        kind_of(db, run).after_purge(changed=bool(self.replay.main_changes.net_aside), all_undone=all_undone)
        return undone.id
