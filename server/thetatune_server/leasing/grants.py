"""Handing out pairs."""

import secrets
import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.leases import MAX_LEASE_PAIRS, MAX_LEASE_VALUES, PROTOCOL_VERSION, LeaseRequest
from thetatune.protocol.run_state import RunStatus
from thetatune_server import requirements
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Outdated
from thetatune_server.leasing import clock_steps, expiry
from thetatune_server.leasing.lease_contents import lease_contents, lease_fields
from thetatune_server.leasing.scheduler import Candidate, candidates_for
from thetatune_server.leasing.trust import Trust, trust_in, unproven_account_quota, unproven_worker_quota
from thetatune_server.matches import checks
from thetatune_server.matches.verifications import PairSets, Verification
from thetatune_server.runs import contributions, open_pairs, trial_pairs
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run, lock_run_for_leasing, save_leasing
from thetatune_server.storage.prepared import RowLocked

OLDEST_PROTOCOL = 1


@dataclass(frozen=True)
class Idle:
    reason: str


_BLOCKED = Idle("This worker is blocked. Ask the server's admin why.")
_FULL = "has all the pairs out that it may."


def lease(
    db: Connection, caller: Caller, request: LeaseRequest, seconds: float, tried: dict[int, Idle]
) -> dict[str, Any] | Idle:
    """The fields of a `Lease`, ready for orjson; or why there is no work.

    Only the first run's lock is waited for, since waiting for a second while holding it could deadlock. If no run had
    a pair and one was locked, `RowLocked` has the database call this again. `tried` starts empty and carries over to
    that call, which skips the runs in it and so can wait for the locked one.
    """
    if request.worker.protocol < OLDEST_PROTOCOL:
        versions = f"This worker speaks protocol {request.worker.protocol}, and the server {PROTOCOL_VERSION}."
        raise Outdated(f"{versions} Upgrade thetatune on the worker.", field="worker.protocol")
    if caller.blocked:
        return _BLOCKED
    now = time.time()
    clock_steps.last_step(now)  # the more often it looks, the better it measures a step
    workers.prefetch(db, account_id=caller.account_id, name=request.worker.name)
    candidates, reasons = candidates_for(db, caller, request, now, seconds)
    worker = workers.check_in(db, caller, request.worker, now)
    if worker.blocked and not caller.admin_token:
        return _BLOCKED
    any_locked = False
    for place, candidate in enumerate(c for c in candidates if c.run_id not in tried):
        contributions.prefetch_track_record(db, run_id=candidate.run_id, worker_id=worker.id)
        if not candidate.proven:
            trial_pairs.prefetch(db, candidate.run_id, caller.account_id, worker.id)
        if (run := lock_run_for_leasing(db, candidate.run_id, wait=place == 0)) is None:
            any_locked = True  # or just deleted, and then the next call won't find it
        elif RunStatus(run.status).playing:
            attempt = _Attempt(db, caller, worker.id, request.worker.features, run, candidate, now, seconds)
            answer = attempt.lease(request.pairs_by_run.get(run.id, request.pairs))
            if not isinstance(answer, Idle):
                return answer
            tried[run.id] = answer
    if any_locked:
        raise RowLocked
    reasons = [idle.reason for idle in tried.values()] + reasons
    return Idle(" ".join(reasons[:3]) or "No run is active.")


@dataclass
class _Attempt:
    """One worker's try at one locked run."""

    db: Connection
    caller: Caller
    worker_id: int
    features: list[str]
    run: Run
    candidate: Candidate
    now: float
    seconds: float  # the length of a lease

    def __post_init__(self) -> None:
        self.config, self.pair_sets = self.candidate.config, PairSets(self.db, self.run)

    def lease(self, wanted: int) -> dict[str, Any] | Idle:
        db, run = self.db, self.run
        wanted = min(wanted, MAX_LEASE_PAIRS, max(1, MAX_LEASE_VALUES // (2 * self.config.parameter_count or 1)))
        any_expired = expiry.expire_leases(db, run, self.pair_sets, self.now, self.seconds, wanted)
        record = contributions.track_record(db, run.id, self.worker_id)
        trust = trust_in(self.caller, record.results, record.lost_leases) if record else trust_in(self.caller, 0, 0)
        playable, unplayable = self._playable()
        granted = None
        if found := self._find_pairs(self._allowances(playable, wanted, trust), trust):
            if record is None:
                contributions.begin(db, run, self.worker_id, self.now)
            granted = self._grant(*found, trust, has_another=bool(record and record.holds_pairs))
        if granted or any_expired:
            self.pair_sets.save_verifications()
            save_leasing(db, run)
        return granted or Idle(f"Run {run.id} {unplayable or _FULL}")

    def _most_out(self, pair_set: PairSet) -> int:
        if isinstance(pair_set, Verification) and not pair_set.is_check:
            return self.config.most_match_pairs_out(
                max(self.run.pairs, pair_set.pairs), pair_set.asked, pair_set.pairs_done
            )
        return self.config.most_pairs_out(self.run.pairs)

    def _allowances(self, playable: list[PairSet], wanted: int, trust: Trust) -> list[tuple[PairSet, int]]:
        """The pair sets that the worker may have pairs of, each with how many. An unproven worker has quotas."""
        if trust is Trust.PROVEN:
            return [(pair_set, wanted) for pair_set in playable if wanted > 0]
        account = self.db, self.run.id, self.caller.account_id
        own, by_account = trial_pairs.of_worker(*account, self.worker_id), trial_pairs.of_account(*account)
        allowances = []
        for pair_set in playable:
            most_out = self._most_out(pair_set)
            left = min(unproven_worker_quota(most_out) - own, unproven_account_quota(most_out) - by_account)
            allowances.append((pair_set, min(wanted, 1 - own if trust is Trust.UNRELIABLE else left)))
        return [(pair_set, count) for pair_set, count in allowances if count > 0]

    def _playable(self) -> tuple[list[PairSet], str | None]:
        """The tune and the verifications that this worker can play, in order, and why it can't play the rest.

        A verification in mid-run goes first until it has had as many pairs as the tune has since it began.
        """
        run, unplayable = self.run, None
        ahead: list[PairSet] = []
        behind: list[PairSet] = []
        for verification in self.pair_sets.verifications:
            required = requirements.features_of(self.db, run, verification)
            handed_out = verification.pairs_done + verification.pairs_out
            if missing := requirements.describe_missing(required, self.features):
                unplayable = missing
            elif verification.is_check:
                behind.insert(0, verification)  # `_find_pairs` hands out only as many of its pairs as are due
            elif run.tuning and handed_out > run.pairs_done + run.pairs_out - verification.at_pairs:
                ahead.append(verification)
            else:
                behind.append(verification)
        return [*behind, *([run] if run.tuning else []), *ahead], unplayable

    def _find_pairs(
        self, allowances: list[tuple[PairSet, int]], trust: Trust
    ) -> tuple[PairSet, list[int], list[int]] | None:
        """A pair set, with k's of it that were leased before and k's that are new."""
        db, run = self.db, self.run
        for pair_set, wanted in allowances:
            spare = min(self._most_out(pair_set), pair_set.pairs - pair_set.pairs_done) - pair_set.pairs_out
            if isinstance(pair_set, Verification) and pair_set.is_check:
                spare = min(spare, checks.pairs_due(run, pair_set, wanted))
            if spare > 0:
                return pair_set, *open_pairs.draw(db, run.id, pair_set, min(wanted, spare))
        if trust is Trust.UNRELIABLE:
            return None
        for pair_set, wanted in allowances:
            cutoff = self.now - expiry.overdue_after(pair_set, self.seconds)
            if freed := expiry.free_overdue(db, run, pair_set, self.worker_id, trust is Trust.PROVEN, wanted, cutoff):
                return pair_set, *open_pairs.draw(db, run.id, pair_set, freed)
        return None

    def _grant(
        self, pair_set: PairSet, reissued: list[int], new: list[int], trust: Trust, has_another: bool
    ) -> dict[str, Any]:
        db, run, now, ks = self.db, self.run, self.now, reissued + new
        contents = lease_contents(db, run, self.config, pair_set, ks)
        row = LeaseRow(
            id=0,
            run_id=run.id,
            verification_id=pair_set.verification_id,
            worker_id=self.worker_id,
            account_id=self.caller.account_id,
            first_pair_id=secrets.randbits(48),
            on_trial=trust is not Trust.PROVEN,
            held=len(ks),
            created_at=now,
            reported_at=now,
            expires_at=now + self.seconds,
            slots=bytes(len(ks)),
            packed_ks=open_pairs.pack_ks(ks),
            memo=contents.memo,
        )
        open_pairs.add_lease(db, run, row, reissued, has_another)
        run.note_lease(now)
        self.candidate.charge(run, pair_set, len(ks))
        return lease_fields(run, self.config, pair_set, row, contents, self.seconds)
