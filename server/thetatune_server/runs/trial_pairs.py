"""Counts the pairs that each unproven worker holds, and each account's unproven workers together.

The caller must hold the run's lock.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from sqlalchemy import Connection, text

from thetatune.stats.audit_tune import WHOLE_ACCOUNT
from thetatune_server.storage.held_rows import HeldRows, holds_any, in_batch
from thetatune_server.storage.prepared import Prepared, Rows, matches_param
from thetatune_server.storage.schema import trial_pairs


class _Lease(Protocol):
    account_id: int
    worker_id: int
    on_trial: bool


@dataclass
class _Count:
    run_id: int
    account_id: int
    worker_id: int
    pairs: int = 0


_ROWS = Rows(trial_pairs, _Count)
_READ, _HELD = _ROWS.where(*map(matches_param, trial_pairs.primary_key.columns)), HeldRows(_ROWS)
_ADD = Prepared(
    text(
        "INSERT INTO trial_pairs (run_id, account_id, worker_id, pairs) "
        "VALUES (:run_id, :account_id, :worker_id, :pairs) "
        "ON CONFLICT (run_id, account_id, worker_id) DO UPDATE SET pairs = trial_pairs.pairs + excluded.pairs"
    )
)


def prefetch(db: Connection, run_id: int, account_id: int, worker_id: int) -> None:
    for each in [worker_id] if holds_any(db) else [worker_id, WHOLE_ACCOUNT]:
        _READ.prefetch(db, run_id=run_id, account_id=account_id, worker_id=each)


def of_worker(db: Connection, run_id: int, account_id: int, worker_id: int) -> int:
    own = _READ.first(db, run_id=run_id, account_id=account_id, worker_id=worker_id)
    return own.pairs if own else 0


def of_account(db: Connection, run_id: int, account_id: int) -> int:
    whole = _whole_account(db, run_id, account_id)
    return whole.pairs if whole else 0


def count(db: Connection, run_id: int, changes: Iterable[tuple[_Lease, int]]) -> None:
    """Each lease has gained that many pairs, or lost them if the number is negative."""
    totals: defaultdict[tuple[int, int], int] = defaultdict(int)
    for lease, change in changes:
        if lease.on_trial and change:
            totals[lease.account_id, lease.worker_id] += change
    for (account_id, worker_id), pairs in totals.items():
        if in_batch(db) and (whole := _whole_account(db, run_id, account_id)):
            whole.pairs += pairs
            _HELD.save(db, whole, frozenset({"pairs"}))
        else:
            _ADD.run(db, vars(_Count(run_id, account_id, WHOLE_ACCOUNT, pairs)))
        _ADD.run(db, vars(_Count(run_id, account_id, worker_id, pairs)))


def _whole_account(db: Connection, run_id: int, account_id: int) -> _Count | None:
    key = {"run_id": run_id, "account_id": account_id, "worker_id": WHOLE_ACCOUNT}
    if whole := _HELD.get(db, **key):
        return whole
    whole = _READ.first(db, **key)
    return whole and _HELD.hold(db, whole)
