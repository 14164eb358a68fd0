"""The audit of a match. A report adds to its worker's sums, and now and then all are compared."""

import numpy as np
from sqlalchemy import Connection, select, text

from thetatune.arrays import Integers
from thetatune.protocol.accounts import Role
from thetatune.stats.audit_evidence import result_sums
from thetatune.stats.audit_match import MatchAudit
from thetatune.stats.audit_tune import PartyId
from thetatune_server.audits.flags import name_of, raise_flag
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.run import Run
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import MATCH_AUDIT_COLUMNS, accounts, contributions, match_sums

_SUMS, _column = ("played", *MATCH_AUDIT_COLUMNS), match_sums.c
_OF_MATCH = (matches_param(_column.run_id), matches_param(_column.verification_id))
_ADD = Prepared(
    text(
        f"INSERT INTO match_sums ({', '.join(_column.keys())}) VALUES (:{', :'.join(_column.keys())}) "
        "ON CONFLICT (run_id, verification_id, worker_id) DO UPDATE SET "
        + ", ".join(f"{name} = match_sums.{name} + excluded.{name}" for name in _SUMS)
    )
)
_REMOVE = Prepared(match_sums.delete().where(*_OF_MATCH, matches_param(_column.worker_id)))
_ALL = Prepared(select(_column.account_id, _column.worker_id, *(_column[name] for name in _SUMS)).where(*_OF_MATCH))


def replace_sums(db: Connection, match: MatchRow, worker: PartyId, results: Results) -> None:
    """After a purge or an undo, with all the worker's results that count."""
    _REMOVE.run(db, {"run_id": match.run_id, "verification_id": match.id, "worker_id": worker.worker})
    if len(results):
        add_sums(db, match, worker, results)


def start_again(db: Connection, match: MatchRow) -> None:
    """Leave the results so far out of every later comparison."""
    where = _column.run_id == match.run_id, _column.verification_id == match.id
    db.execute(match_sums.update().where(*where).values(dict.fromkeys(MATCH_AUDIT_COLUMNS, 0)))


def add_sums(db: Connection, match: MatchRow, worker: PartyId, results: Results) -> None:
    sums = dict(zip(_SUMS, (len(results), *result_sums(results.match, results.faults)), strict=True))
    key = {"run_id": match.run_id, "verification_id": match.id, "worker_id": worker.worker}
    _ADD.run(db, {**key, "account_id": worker.account, **sums})


def audit(db: Connection, run: Run, match: MatchRow, first_side: str) -> None:
    """Flag whoever is outvoted, and note on the match a dispute or an account that played most of it."""
    rows = np.array(_ALL.all(db, run_id=run.id, verification_id=match.id), dtype=np.int64).reshape(-1, 2 + len(_SUMS))
    trusted = db.scalars(select(accounts.c.id).where((accounts.c.role == Role.ADMIN) | (accounts.c.id == run.owner_id)))
    owners, trusted_ids = rows[:, 0], set(trusted)
    match.disputed, match.main_account = None, _main_account(db, owners, rows[:, 2], trusted_ids)
    if len(rows) > 1:
        own = contributions.c
        flagged = set(db.scalars(select(own.worker_id).where(own.run_id == run.id, own.flag.is_not(None))))
        # A repeated pair is no new evidence, though which worker played it first is chance.
        sums = rows[:, 3:].astype(np.float64) * (match.record.distinct_pairs / match.pairs_done)
        findings = MatchAudit(owners, rows[:, 1], sums, flagged, trusted_ids, first_side).findings()
        for party, reason in findings.flags.items():
            raise_flag(db, run.id, party, reason)
        if dispute := findings.dispute:
            match.disputed = dispute.describe(name_of(db, dispute.party))


def _main_account(db: Connection, owners: Integers, played: Integers, trusted: set[int]) -> str | None:
    ids, rows = np.unique(owners, return_inverse=True)
    for account_id in set(ids[2 * np.bincount(rows, played) > played.sum()].tolist()) - trusted:
        return str(db.scalar(select(accounts.c.name).where(accounts.c.id == account_id)))
    return None
