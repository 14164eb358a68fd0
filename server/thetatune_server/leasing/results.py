"""Applying a worker's report."""

import time

from sqlalchemy import Connection, select

from thetatune.protocol.leases import EngineIdentity, Receipt, Report, Result
from thetatune.protocol.run_state import RunStatus
from thetatune.stats.audit_tune import PartyId
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.audits import matches, tunes
from thetatune_server.errors import Invalid
from thetatune_server.leasing import clock_steps, expiry, fault_records
from thetatune_server.leasing.lease_actions import give_back, receipt
from thetatune_server.matches import match_counts, verifications
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs import contributions, events, history, ledger, open_pairs
from thetatune_server.runs.config import optimiser_of
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.open_pairs import LeaseRow, Slot
from thetatune_server.runs.pair_set import TUNE, PairSet
from thetatune_server.runs.run import Run, save_results
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import engines

LOGGED_FAULTS = 20  # for each tune or verification; after these, one in a hundred is logged
MAX_ENGINES = 200  # binaries listed for one run


def report(db: Connection, caller: Caller, lease_id: int, message: Report, seconds: float) -> Receipt:
    """Count the results that are new, and renew the lease for `seconds`."""
    contributions.prefetch_of_lease(db, id=lease_id)
    if not caller.admin_token:
        tunes.prefetch_account(db, lease_id)
    (run, lease), now = open_pairs.lock_own_lease(db, caller, lease_id), time.time()
    for index, result in enumerate(message.results):
        if not 0 <= result.id - lease.first_pair_id < len(lease.slots):
            raise Invalid(f"{result.id} is not a pair of lease {lease_id}.", field=f"results[{index}].id")
    contribution, pair_set = contributions.of_lease(db, lease_id), _open_pair_set(db, run, lease)
    if pair_set is None and lease.held:
        give_back(db, run, [lease])  # its match has ended
    if pair_set is None or lease.id <= contribution.void_through:
        return receipt(lease)
    account = tunes.account_of(db, lease) if pair_set is run else None

    clock_steps.redate_if_ahead(lease, now, seconds)
    lease.expires_at = now + seconds
    ks, counting = _mark_reported(db, run, pair_set, lease, message.results, now)
    if not counting:
        return receipt(lease)

    # Late results count towards the turnaround, or an estimate that is too short would never be corrected.
    # They are capped, because one may be days late.
    if (age := now - lease.created_at) >= 0 and not lease.redated:
        pair_set.note_turnaround(min(age, 2 * expiry.overdue_after(pair_set, seconds)), len(counting))
    for side, engine in (("engine", message.engine), ("base", message.base if run.is_test else None)):
        if engine:
            _note_engine(db, run, contribution, side, engine, now)
    _log_faults(db, run, pair_set, lease, ks, counting, now)
    results = ledger.Results.of(ks, counting)
    entry = ledger.Entry(
        run.id, 0, lease.id, lease.worker_id, lease.verification_id, now, None, results.packed.tobytes()
    )
    if isinstance(pair_set, Verification):
        entry.pair_keys = match_counts.add_results(db, run, pair_set, results, [result.digest for result in counting])
        ledger.append(db, run, entry)
        _apply_to_verification(db, run, pair_set, contribution, results)
        matches.audit_report(db, run, pair_set, PartyId(lease.account_id, lease.worker_id), contribution, results)
        lease.held = lease.held if pair_set.status == "playing" else 0
    else:
        ledger.append(db, run, entry)
        _apply_to_tune(db, run, contribution, account, results, lease.memo, now)
    contribution.last_seen, contribution.forfeits = now, 0
    contributions.save(db, contribution)
    run.note_results(len(results), now)
    save_results(db, run)
    return receipt(lease, len(results))


def _open_pair_set(db: Connection, run: Run, lease: LeaseRow) -> PairSet | None:
    if lease.verification_id == TUNE:
        return run if run.tuning else None
    return None if run.halt == RunStatus.FAILED else verifications.PairSets(db, run).get(lease.verification_id)


def _mark_reported(
    db: Connection, run: Run, pair_set: PairSet, lease: LeaseRow, results: list[Result], now: float
) -> tuple[list[int], list[Result]]:
    """Save the pairs as reported. Returns the k's that were still open and their results, in the order given."""
    slots, lease_ks = bytearray(lease.slots), lease.ks
    fresh, late = [], []
    for result in results:
        slot = result.id - lease.first_pair_id
        if slots[slot] != Slot.REPORTED:
            fresh.append((lease_ks[slot], result))
            if slots[slot] == Slot.LOST:
                late.append(lease_ks[slot])
            slots[slot] = Slot.REPORTED
    if len(fresh) > len(late):
        lease.reported_at = now
    open_pairs.save_reported(db, run, pair_set, lease, slots)
    closed = set(late) - open_pairs.claim(db, run, pair_set, late) if late else set()
    counting = [(k, result) for k, result in fresh if k not in closed]
    return [k for k, _ in counting], [result for _, result in counting]


def _apply_to_tune(
    db: Connection,
    run: Run,
    contribution: Contribution,
    account: tunes.AccountAudit | None,
    results: ledger.Results,
    memo: bytes,
    now: float,
) -> None:
    """Move θ by these results, and audit the worker that sent them."""
    optimiser, tally = optimiser_of(db, run), results.tally
    history.apply_results(db, run, optimiser, results.ks, results.match, memo, now)
    run.pairs_done += len(results)
    run.count(tally)
    contribution.pairs += len(results)
    contribution.count(tally)
    tunes.audit_report(db, run, optimiser, contribution, account, results)

    if run.pairs_done == run.pairs:
        events.record(db, run.id, None, EventKind.TUNED, f"All {run.pairs:,} pairs are played.")
        verifications.verify_if_due(db, run)


def _apply_to_verification(
    db: Connection, run: Run, verification: Verification, contribution: Contribution, results: ledger.Results
) -> None:
    """The results are counted already. End the match if they decide it."""
    contribution.verification_pairs += len(results)
    if run.is_test:  # it has no tune, so a worker's record is that of its match
        contribution.count(results.tally)
    verifications.save_verification(db, verification)
    verifications.close_if_decided(db, run, verification)


def _note_engine(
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


def _log_faults(
    db: Connection, run: Run, pair_set: PairSet, lease: LeaseRow, ks: list[int], results: list[Result], now: float
) -> None:
    if faults := [(k, fault) for k, result in zip(ks, results, strict=True) for fault in result.faults]:
        fault_records.keep(db, run, pair_set, lease.worker_id, faults, now)
        worker = workers.full_name(db, lease.worker_id)
        for number, (k, fault) in enumerate(faults, start=pair_set.tally.faults + 1):
            if number <= LOGGED_FAULTS or number % 100 == 0:
                text = f"Fault {number}, in pair {k} on {worker}: {fault.reason.replace('_', ' ')}. {fault.detail}"
                events.record(db, run.id, None, EventKind.FAULT, text.strip())
