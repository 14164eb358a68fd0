"""Counts the pairs that each unproven worker holds, and each account's unproven workers together.

The caller must hold the run's lock.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Protocol

from sqlalchemy import Connection, text

from thetatune.stats.audit_tune import WHOLE_ACCOUNT
from thetatune_server.storage.prepared import Prepared


class _Lease(Protocol):
    account_id: int
    worker_id: int
    on_trial: bool


_OF = "SELECT worker_id, pairs FROM trial_pairs WHERE run_id = :run_id AND account_id = :account_id AND worker_id ="
# Not IN: with stale statistics, PostgreSQL would read all the account's rows for that.
_READ = Prepared(text(f"{_OF} :worker_id UNION ALL {_OF} {WHOLE_ACCOUNT}"))
_ADD = Prepared(
    text(
        "INSERT INTO trial_pairs (run_id, account_id, worker_id, pairs) "
        f"VALUES (:run_id, :account_id, :worker_id, :pairs), (:run_id, :account_id, {WHOLE_ACCOUNT}, :pairs) "
        "ON CONFLICT (run_id, account_id, worker_id) DO UPDATE SET pairs = trial_pairs.pairs + excluded.pairs"
    )
)


def held(db: Connection, run_id: int, account_id: int, worker_id: int) -> tuple[int, int]:
    """By this worker, and by its whole account."""
    found = dict(_READ.all(db, run_id=run_id, account_id=account_id, worker_id=worker_id))
    return found.get(worker_id, 0), found.get(WHOLE_ACCOUNT, 0)


def count(db: Connection, run_id: int, changes: Iterable[tuple[_Lease, int]]) -> None:
    """Each lease has gained that many pairs, or lost them if the number is negative."""
    totals: Counter[tuple[int, int]] = Counter()
    for lease, change in changes:
        if lease.on_trial and change:
            totals[lease.account_id, lease.worker_id] += change
    rows = [{"run_id": run_id, "account_id": key[0], "worker_id": key[1], "pairs": n} for key, n in totals.items()]
    _ADD.run_many(db, rows)
