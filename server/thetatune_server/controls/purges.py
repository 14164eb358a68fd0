"""Taking a worker's results out of a run, and putting them back."""

import time
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, func, select

from thetatune.protocol.launch import WorkerSelection
from thetatune.protocol.views import Purge
from thetatune.stats import audit
from thetatune.stats.match import Tally
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.runs import contributions, events, history, ledger, open_pairs, verifications
from thetatune_server.runs.config import initial_optimiser
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import pack_tally
from thetatune_server.runs.run import Run, lock_own_run, read_run, save_run
from thetatune_server.storage import schema
from thetatune_server.storage.schema import purges


def purge(db: Connection, caller: Caller, run_id: int, selection: WorkerSelection) -> Purge:
    run = lock_own_run(db, caller, run_id)
    chosen = workers.select_workers(db, selection, run_id)
    values = {"run_id": run_id, "at": time.time(), "actor": caller.name, "who": chosen.description, "results": 0}
    purge_id = db.execute(purges.insert().values(values).returning(purges.c.id)).scalar_one()
    _void_leases(db, run, chosen.ids)
    set_aside: Counter[int] = Counter()
    for entry, _ in ledger.counted(db, run):
        if entry.worker_id in chosen.ids:
            ks = entry.unpack().ks.tolist()
            open_pairs.free(db, run.id, run, ks)
            set_aside[entry.worker_id] += len(ks)
            ledger.save_entry(db, replace(entry, purge_id=purge_id))
    if set_aside or not chosen.ids.isdisjoint(verifications.workers_with_results(db, run_id)):
        verifications.mark_stale(db, run, cancel=True)
    _rebuild(db, run, set_aside)
    db.execute(purges.update().where(purges.c.id == purge_id).values(results=set_aside.total()))
    events.record(
        db, run_id, caller, EventKind.PURGED, f"Purged {set_aside.total():,} results of {chosen.description}."
    )
    verifications.verify_if_due(db, run)
    save_run(db, run)
    return _view(db, run_id, purge_id)


def undo(db: Connection, caller: Caller, run_id: int, purge_id: int) -> Purge:
    run = lock_own_run(db, caller, run_id)
    undone = _view(db, run_id, purge_id)
    if undone.restored is not None:
        raise Conflict(f"Purge {purge_id} has been undone already.")
    restored: Counter[int] = Counter()
    aside = [entry for entry, _ in ledger.entries(db, run, schema.ledger.c.purge_id == purge_id)]
    claimed = open_pairs.claim(db, run.id, run, [k for entry in aside for k in entry.unpack().ks.tolist()])
    for entry in aside:
        results = entry.unpack()
        still_open = np.array([k in claimed for k in results.ks.tolist()])
        if not still_open.any():
            continue
        if not still_open.all():  # those that were played again stay aside, in a row of their own
            ledger.append(db, run, replace(entry, results=results[~still_open].packed.tobytes()))
        ledger.save_entry(db, replace(entry, purge_id=None, results=results[still_open].packed.tobytes()))
        restored[entry.worker_id] -= int(still_open.sum())
    count = -restored.total()
    db.execute(purges.update().where(purges.c.id == purge_id).values(restored=count))
    if count:
        verifications.mark_stale(db, run, cancel=True)
        _rebuild(db, run, restored)
    if all(other.restored is not None for other in list_purges(db, run_id)):
        verifications.mark_fresh(db, run)
    text = f"Undid the purge of {undone.who}: {count:,} of its {undone.results:,} results count again."
    events.record(db, run_id, caller, EventKind.PURGE_UNDONE, text)
    verifications.verify_if_due(db, run)
    save_run(db, run)
    return _view(db, run_id, purge_id)


def list_purges(db: Connection, run_id: int) -> list[Purge]:
    query = purges.select().where(purges.c.run_id == read_run(db, run_id).id).order_by(purges.c.id)
    return [Purge(**row) for row in db.execute(query).mappings()]


def _view(db: Connection, run_id: int, purge_id: int) -> Purge:
    for found in list_purges(db, run_id):
        if found.id == purge_id:
            return found
    raise NotFound(f"Run {run_id} has no purge {purge_id}.")


def _void_leases(db: Connection, run: Run, worker_ids: frozenset[int]) -> None:
    """Make every lease that these workers have had, even an expired one, count for nothing from now on."""
    pair_sets = verifications.PairSets(db, run)
    for lease in open_pairs.live_leases(db, run.id):
        if lease.worker_id in worker_ids:
            open_pairs.give_back(db, pair_sets[lease.verification_id], lease)
    pair_sets.save_verifications()
    last_lease = db.scalar(select(func.max(schema.leases.c.id))) or 0
    for contribution in contributions.of_run(db, run.id):
        if contribution.worker_id in worker_ids:
            contributions.save(db, replace(contribution, void_through=last_lease))


def _rebuild(db: Connection, run: Run, newly_aside: Counter[int]) -> None:
    """Recompute θ, the history and each worker's figures from the results that count.

    `newly_aside` gives each worker's number of results that were just purged, negative if they were restored.
    """
    initial = initial_optimiser(db, run)
    optimiser, size = initial.restored(initial.dump()), len(initial.space)
    run.pairs_done -= newly_aside.total()
    history.clear(db, run.id)
    recorder = history.Recorder(db, run.id, optimiser, 0, run.pairs_done)
    fleet = audit.AuditSums.empty(size)
    by_worker = {contribution.worker_id: contribution for contribution in contributions.of_run(db, run.id)}
    audits: defaultdict[int, audit.AuditSums] = defaultdict(lambda: audit.AuditSums.empty(size))
    tallies: defaultdict[int, Tally] = defaultdict(Tally)
    for entry, memo in ledger.counted(db, run):
        results, worker_id = entry.unpack(), entry.worker_id
        recorder.tell(results.ks, results.match, memo, entry.at)
        audit.add_report(audits[worker_id], fleet, optimiser.delta(results.ks), results.match, results.faults)
        tallies[worker_id] += results.tally
        if tallies[worker_id].pairs <= by_worker[worker_id].cleared_at_pairs:
            del audits[worker_id]
    run.state, run.conduct, run.counts = optimiser.dump(), fleet.dump(), pack_tally(sum(tallies.values(), Tally()))
    for contribution in by_worker.values():
        tally, sums = tallies[contribution.worker_id], audits.get(contribution.worker_id)
        contribution.pairs, contribution.counts, contribution.conduct = (
            tally.pairs,
            pack_tally(tally),
            sums.dump() if sums else b"",
        )
        contribution.purged += newly_aside[contribution.worker_id]
        contribution.cleared_at_pairs = min(contribution.cleared_at_pairs, contribution.pairs)
        contributions.save(db, contribution)
