"""Applying a worker's report."""

import time

from sqlalchemy import Connection, func, select

from thetatune.protocol.leases import EngineIdentity, Receipt, Report, Result
from thetatune.protocol.views import RunStatus
from thetatune.stats import audit
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.leasing import expiry
from thetatune_server.leasing.lease_actions import receipt
from thetatune_server.runs import contributions, events, history, ledger, open_pairs, verifications
from thetatune_server.runs.config import optimiser_of
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.open_pairs import LeaseRow, Slot
from thetatune_server.runs.run import Run, save_results
from thetatune_server.runs.stage import TUNE, Stage
from thetatune_server.runs.verifications import Verification
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import engines

LOGGED_FAULTS = 20  # of one stage; after these, one in a hundred
MAX_ENGINES = 200  # binaries listed for one run


def report(db: Connection, caller: Caller, lease_id: int, message: Report, seconds: float) -> Receipt:
    contributions.expect_of_lease(db, id=lease_id)
    (run, lease), now = open_pairs.lock_own_lease(db, caller, lease_id), time.time()
    for index, result in enumerate(message.results):
        if not 0 <= result.id - lease.first_pair_id < len(lease.slots):
            raise Invalid(f"{result.id} is not a pair of lease {lease_id}.", field=f"results[{index}].id")
    part, stage = contributions.of_lease(db, lease_id), _open_stage(db, run, lease)
    if stage is None or lease.id <= part.void_through:
        return receipt(lease)

    ks, counting = _settle(db, stage, lease, message.results, now)
    lease.expires_at = now + seconds
    open_pairs.save_lease(db, lease)
    if not counting:
        return receipt(lease)

    # Late results too, or a run that overtakes too soon would never learn better; but one can be days late.
    stage.note_turnaround(min(now - lease.created_at, 2 * expiry.patience(stage, seconds)), len(counting))
    if message.engine:
        _note_engine(db, run, part, message.engine, now)
    _log_faults(db, run, stage, lease, ks, counting)
    results = ledger.Results.of(ks, counting)
    entry = ledger.Entry(
        run.id, 0, lease.id, lease.worker_id, lease.verification_id, now, None, results.packed.tobytes()
    )
    ledger.append(db, run, entry)
    if isinstance(stage, Verification):
        _verify(db, run, stage, part, results)
        lease.held = lease.held if stage.status == "playing" else 0
    else:
        _tune(db, run, part, results, lease.memo, now)
    part.last_seen, part.forfeits = now, 0
    contributions.save(db, part)
    run.note_results(len(results), now)
    save_results(db, run)
    return receipt(lease, len(results))


def _open_stage(db: Connection, run: Run, lease: LeaseRow) -> Stage | None:
    if lease.verification_id == TUNE:
        return run if run.tuning else None
    return None if run.halt == RunStatus.FAILED else verifications.Stages(db, run).get(lease.verification_id)


def _settle(
    db: Connection, stage: Stage, lease: LeaseRow, results: list[Result], now: float
) -> tuple[list[int], list[Result]]:
    """Mark the pairs as reported, and pick out the results whose k is still open, in the order given."""
    slots, lease_ks = bytearray(lease.slots), lease.ks
    fresh, late = [], []
    for result in results:
        slot = result.id - lease.first_pair_id
        if slots[slot] != Slot.REPORTED:
            fresh.append((lease_ks[slot], result))
            if slots[slot] == Slot.LOST:
                late.append(lease_ks[slot])
            slots[slot] = Slot.REPORTED
    closed = set(late) - open_pairs.claim(db, lease.run_id, stage, late) if late else set()
    if on_time := len(fresh) - len(late):
        stage.pairs_out -= on_time
        lease.reported_at = now
    lease.set_slots(slots)
    counting = [(k, result) for k, result in fresh if k not in closed]
    return [k for k, _ in counting], [result for _, result in counting]


def _tune(db: Connection, run: Run, part: Contribution, results: ledger.Results, memo: bytes, now: float) -> None:
    optimiser, tally = optimiser_of(db, run), results.tally
    recorder = history.Recorder(db, run.id, optimiser, run.pairs_done, run.pairs_done + len(results))
    recorder.tell(results.ks, results.match, memo, now)
    run.state = optimiser.dump()
    run.pairs_done += len(results)
    run.count(tally)
    part.pairs += len(results)
    part.count(tally)

    space = optimiser.space
    own, fleet = audit.AuditSums.load(part.conduct, len(space)), audit.AuditSums.load(run.conduct, len(space))
    audit.observe(own, fleet, optimiser.delta(results.ks), results.match, results.faults)
    part.conduct, run.conduct = own.dump(), fleet.dump()
    if not part.flag and (reason := audit.suspicion(own, fleet, run.players, space.names)):
        _flag(db, part, reason)

    if run.pairs_done == run.pairs:
        events.record(db, run.id, None, EventKind.TUNED, f"All {run.pairs:,} pairs are played.")
        verifications.verify_if_due(db, run)


def _verify(db: Connection, run: Run, verification: Verification, part: Contribution, results: ledger.Results) -> None:
    verification.pairs_done += len(results)
    verification.count(results.tally)
    part.verification_pairs += len(results)
    verifications.save_verification(db, verification)
    verifications.close_if_decided(db, run, verification)

    before, ended = verification.pairs_done - len(results), verification.status != "playing"
    if run.players > 1 and (ended or audit.look_is_due(before, verification.pairs_done)):
        played, worker_ids = verifications.played(db, run, verification)
        for worker_id, reason in audit.dissenters(worker_ids, played.match, played.faults, before, ended).items():
            odd = part if worker_id == part.worker_id else contributions.find(db, run.id, worker_id)
            if odd and not odd.flag:
                _flag(db, odd, reason)
                contributions.save(db, odd)


def _flag(db: Connection, part: Contribution, reason: str) -> None:
    part.flag = reason
    events.record(
        db, part.run_id, None, EventKind.FLAGGED, f"Flagged {workers.full_name(db, part.worker_id)}. {reason}"
    )


def _note_engine(db: Connection, run: Run, part: Contribution, engine: EngineIdentity, now: float) -> None:
    previous, name = part.engine_sha256, " ".join(engine.name.split())[:200]
    part.engine_name, part.engine_sha256, part.nps = name, engine.sha256, engine.nps or part.nps
    if previous == engine.sha256:
        return
    known = db.scalar(select(func.count()).where(engines.c.run_id == run.id)) or 0
    if known < MAX_ENGINES:
        values = {"run_id": run.id, "sha256": engine.sha256, "name": name, "first_pair": run.pairs_done, "at": now}
        if insert_new(db, engines, **values) is not None:
            kind, verb = (EventKind.ENGINE_CHANGED, "changed to") if previous else (EventKind.ENGINE, "plays")
            binary = f"{name} (SHA-256 {engine.sha256[:12]}){', a new binary for this run' if known else ''}"
            events.record(db, run.id, None, kind, f"{workers.full_name(db, part.worker_id)} {verb} {binary}.")


def _log_faults(db: Connection, run: Run, stage: Stage, lease: LeaseRow, ks: list[int], results: list[Result]) -> None:
    if faults := [(k, fault) for k, result in zip(ks, results, strict=True) for fault in result.faults]:
        worker = workers.full_name(db, lease.worker_id)
        for number, (k, fault) in enumerate(faults, start=stage.tally.faults + 1):
            if number <= LOGGED_FAULTS or number % 100 == 0:
                text = f"Fault {number}, in pair {k} on {worker}: {fault.reason.replace('_', ' ')}. {fault.detail}"
                events.record(db, run.id, None, EventKind.FAULT, text.strip())
