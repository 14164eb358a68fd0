"""The audit of a tune, after each report. It keeps running sums for the run, each worker and each account."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import orjson
from sqlalchemy import Connection

from thetatune.arrays import Matrix, Vector
from thetatune.stats.audit import AuditSums, report_totals
from thetatune.stats.audit_evidence import GRADIENT
from thetatune.stats.audit_tune import WHOLE_ACCOUNT, Party, PartyId, TuneAudit
from thetatune_server.access.callers import OPERATOR_ID
from thetatune_server.audits.flags import raise_flag
from thetatune_server.runs import contributions
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.run import Run
from thetatune_server.storage.schema import account_audits
from thetatune_server.storage.tracked_rows import TrackedRows


@dataclass
class AccountAudit:
    """A row of `account_audits`."""

    run_id: int
    account_id: int
    flag: str | None = None
    excused: bool = False
    audit_epoch: int = 0
    totals: bytes | None = None
    conduct: bytes | None = None


_ROWS = TrackedRows(account_audits, AccountAudit)


def _account(db: Connection, run_id: int, account_id: int) -> AccountAudit | None:
    """None for the admin token's account, whose workers are judged only one by one."""
    if account_id == OPERATOR_ID:
        return None
    if (account := _ROWS.get(db, run_id=run_id, account_id=account_id)) is None:
        _ROWS.insert(db, account := AccountAudit(run_id, account_id))
    return account


def audit_report(
    db: Connection,
    run: Run,
    names: Sequence[str],
    delta: Matrix,
    sender: PartyId,
    contribution: Contribution,
    results: Results,
) -> None:
    """Judge the worker that sent these results, and its account. `delta` has a column for each name."""
    account = _account(db, run.id, sender.account)

    def load(party: PartyId, row: Contribution | AccountAudit | None = None) -> Party:
        if row is None and party.worker == WHOLE_ACCOUNT:
            row = _account(db, run.id, party.account)
        row = row or contributions.find(db, run.id, party.worker) or AccountAudit(run.id, party.account)
        sums = AuditSums.load(row.conduct or b"" if row.audit_epoch == run.audit_epoch else b"", len(names))
        totals = np.frombuffer(row.totals, "<f8") if row.totals else np.zeros(GRADIENT + len(names))
        return Party(party, sums, totals, row.flag, isinstance(row, AccountAudit) and bool(row.excused))

    leaders = {PartyId(*party): influence for *party, influence in orjson.loads(run.audit_leaders or "[]")}
    audit = TuneAudit(names, run.players, AuditSums.load(run.conduct, len(names)), leaders)
    worker = load(sender, contribution)
    whole = load(PartyId(sender.account, WHOLE_ACCOUNT), account) if account else None
    report = report_totals(delta, results.match, results.faults)
    audit.judge(worker, whole, results.ks, report, load)
    _store(run, audit)
    for party, row in ((worker, contribution), (whole, account)):
        if party and row:
            row.conduct, row.totals, row.audit_epoch = party.sums.dump(), _pack(party.totals), run.audit_epoch
            if isinstance(row, AccountAudit):
                row.excused = party.excused
            if party.flag and not row.flag:
                raise_flag(db, run.id, party.id, party.flag)


def _pack(totals: Vector) -> bytes:
    return totals.astype("<f8", copy=False).tobytes()


def _store(run: Run, audit: TuneAudit) -> None:
    run.conduct = audit.fleet.dump()
    run.audit_leaders = orjson.dumps([(*party, influence) for party, influence in audit.leaders.items()]).decode()


class Retotal:
    """The totals of a tune's audit, added up again from its ledger."""

    def __init__(self, names: Sequence[str]) -> None:
        self.totals: dict[PartyId, Vector] = {}
        self._audit = TuneAudit(names, 0, AuditSums.empty(len(names)), {})

    def add(self, worker: PartyId, report: Vector) -> None:
        self._audit.fleet.totals[:] += report
        for party in [worker] if worker.account == OPERATOR_ID else [worker, PartyId(worker.account, WHOLE_ACCOUNT)]:
            self.totals[party] = self.totals.get(party, 0) + report
            self._audit.rank(party, self.totals[party])

    def save(self, db: Connection, run: Run, changed: Collection[PartyId]) -> None:
        """Every comparison starts afresh, since each included the results that have changed."""
        _store(run, self._audit)
        run.audit_epoch += 1
        for worker in changed:
            contributions.get(db, run.id, worker.worker).totals = self._packed(worker)
        for account_id in {worker.account for worker in changed}:
            if account := _account(db, run.id, account_id):
                account.totals = self._packed(PartyId(account_id, WHOLE_ACCOUNT))

    def _packed(self, party: PartyId) -> bytes | None:
        return _pack(self.totals[party]) if party in self.totals else None
