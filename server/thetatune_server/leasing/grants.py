"""Handing out pairs."""

import secrets
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeAlias

import numpy as np
from sqlalchemy import Connection

from thetatune import seeded_random
from thetatune.arrays import Integers
from thetatune.protocol.leases import MAX_LEASE_PAIRS, MAX_LEASE_VALUES, LeaseRequest
from thetatune.protocol.pace import pairs_for_pace
from thetatune.protocol.run_state import RunStatus
from thetatune_server import old_releases, requirements
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import RowLocked
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.playable import LeaseContents, Playable
from thetatune_server.leasing import expiry
from thetatune_server.leasing.pace import PACES_PER_LEASE, Pace
from thetatune_server.leasing.scheduler import (
    Candidate,
    Trust,
    candidates_for,
    trust_in,
    unproven_account_quota,
    unproven_worker_quota,
)
from thetatune_server.runs import contributions, open_pairs
from thetatune_server.runs.game_length import game_seconds
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.run import RUNS, Run


@dataclass(frozen=True)
class Idle:
    reason: str


_Pairs: TypeAlias = tuple[Playable[Any], int]  # this many pairs of that
_BLOCKED = Idle("This worker is blocked. Ask the server's admin why.")
_FULL = "has all the pairs out that it may."
_NOTICEABLE_PACE = 1.0  # in seconds; with a shorter one, a worker that gets too few pairs just asks again


def lease(
    db: Connection, caller: Caller, request: LeaseRequest, pace: Pace, tried: dict[int, Idle], lacking: set[str]
) -> dict[str, Any] | Idle:
    """The fields of a `Lease`, ready for orjson; or why there is no work.

    Only the first run's lock is waited for, since waiting for a second while holding it could deadlock. If no run had
    a pair and one was locked, `RowLocked` has the database call this again. `tried` starts empty and carries over to
    that call, which skips the runs in it and so can wait for the locked one. `lacking` starts empty too, and gets
    the features for want of which the worker was passed over.
    """
    old_releases.require_known_protocol(request.worker)
    if caller.blocked:
        return _BLOCKED
    now = time.time()
    expiry.last_step(now)  # the more often it looks, the better it measures a step
    candidates, reasons = candidates_for(db, caller, request, now, pace, lacking)
    worker = workers.check_in(db, caller, request.worker, now, pace.longest_silence, pace.note_arrival)
    if worker.blocked and not caller.admin_token:
        return _BLOCKED
    any_locked, attempts = False, []
    for place, candidate in enumerate(c for c in candidates if c.run_id not in tried):
        lock_run = RUNS.get if place == 0 else RUNS.get_if_free
        if (run := lock_run(db, id=candidate.run_id)) is None:
            any_locked = True  # or just deleted, and then the next call won't find it
        elif RunStatus(run.status).playing:
            attempts.append(attempt := _Attempt(db, caller, worker.id, request, run, candidate, now, pace, lacking))
            answer = attempt.lease()
            if not isinstance(answer, Idle):
                return answer
            tried[run.id] = answer
    if any_locked:
        raise RowLocked
    for attempt in attempts:
        attempt.note_idle_worker()
    reasons = [idle.reason for idle in tried.values()] + reasons
    return Idle(" ".join(reasons[:3]) or "No run is active.")


@dataclass
class _Attempt:
    """One worker's try at one locked run."""

    db: Connection
    caller: Caller
    worker_id: int
    request: LeaseRequest
    run: Run
    candidate: Candidate
    now: float
    pace: Pace
    lacking: set[str]
    playable: list[Playable[Any]] = field(default_factory=list)  # by this worker

    def lease(self) -> dict[str, Any] | Idle:
        db, run, values = self.db, self.run, 2 * self.candidate.config.parameter_count
        wanted = min(self._wanted(), MAX_LEASE_PAIRS, max(1, MAX_LEASE_VALUES // (values or 1)))
        own_results, lost_leases = self.candidate.own_results, self.candidate.own_lost_leases
        if not self.pace.recovering and expiry.expire_leases(db, run, self.now, self.pace.lease_seconds, wanted):
            # Some may have been its own.
            lost_leases = own.forfeits if (own := contributions.find(db, run.id, self.worker_id)) else 0
        trust = trust_in(self.caller, own_results, lost_leases)
        playable, why_not = self.playable, None
        for playing in kind_of(db, run).playing():
            if missing := requirements.describe_missing(playing.features, self.request.worker.features):
                why_not = missing
                self.lacking.update(playing.features.difference(self.request.worker.features))
            else:
                playable.append(playing)
        if (found := self._find_pairs(self._allowances(playable, wanted, trust), trust)) is None:
            return Idle(f"Run {run.id} {why_not or _FULL}")
        if not own_results:
            contributions.begin(db, run, self.worker_id, self.now)
        granted = self._grant(*found, trust)
        if found[1] < wanted and self.pace.seconds >= _NOTICEABLE_PACE:
            self.note_idle_worker()  # it will run out before its next turn
        return granted

    def note_idle_worker(self) -> None:
        """Have the run's advice say so, if its limit on pairs out is the cause."""
        run, now, silence = self.run, self.now, self.pace.longest_silence
        noted_lately = now + silence / 2 < (run.limited_until or 0) <= now + silence
        if not noted_lately and any(playing.is_near_limit for playing in self.playable):
            run.limited_until = now + silence

    def _wanted(self) -> int:
        """A worker can't size its first lease of a run by the pace, since it doesn't know how long the pairs take."""
        request, config = self.request, self.candidate.config
        if self.run.id in request.pairs_by_run or not request.fill_pace or self.pace.seconds < _NOTICEABLE_PACE:
            return request.pairs_by_run.get(self.run.id, request.pairs)
        offer, limit = request.worker, config.settings.limit
        slots = min(filter(None, (offer.concurrency, (offer.cores or 0) // config.cores_needed)), default=1)
        by_clock = game_seconds(limit) if limit and limit.is_timed else None
        waiting = pairs_for_pace(self.pace.seconds, slots, self.run.pair_seconds or 2 * (by_clock or 0))
        return max(request.pairs, slots + waiting)

    def _allowances(self, playable: list[Playable[Any]], wanted: int, trust: Trust) -> list[_Pairs]:
        """The most pairs of each that the worker may have. An unproven worker has quotas."""
        if trust is Trust.PROVEN:
            return [(playing, wanted) for playing in playable if wanted > 0]
        own, by_account = open_pairs.held_on_trial(self.db, self.run.id, self.caller.account_id, self.worker_id)
        allowances = []
        for playing in playable:
            most_out = playing.most_out
            left = min(unproven_worker_quota(most_out) - own, unproven_account_quota(most_out) - by_account)
            allowances.append((playing, min(wanted, 1 - own if trust is Trust.UNRELIABLE else left)))
        return [(playing, count) for playing, count in allowances if count > 0]

    def _find_pairs(self, allowances: list[_Pairs], trust: Trust) -> _Pairs | None:
        """Spare pairs if there are any, and otherwise those that another worker is overdue with."""
        for playing, wanted in allowances:
            if (spare := playing.spare_pairs(wanted)) > 0:
                return playing, spare
        for playing, wanted in allowances if trust is not Trust.UNRELIABLE and not self.pace.recovering else ():
            pair_set, proven = playing.progress, trust is Trust.PROVEN
            cutoff = self.now - max(
                expiry.overdue_after(pair_set, self.pace.lease_seconds), PACES_PER_LEASE * self.pace.seconds
            )
            if freed := expiry.free_overdue(self.db, self.run, pair_set, self.worker_id, proven, wanted, cutoff):
                return playing, freed
        return None

    def _grant(self, playing: Playable[Any], count: int, trust: Trust) -> dict[str, Any]:
        db, run, now, pair_set = self.db, self.run, self.now, playing.progress
        reissued, new = open_pairs.draw(db, run.id, pair_set, count)
        ks = reissued + new
        contents = playing.contents(np.array(ks, dtype=np.int64))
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
            expires_at=now + self.pace.lease_seconds,
            seconds=self.pace.lease_seconds,
            slots=bytes(len(ks)),
            packed_ks=open_pairs.pack_ks(ks),
            memo=contents.memo,
        )
        open_pairs.add_lease(db, run, row, reissued)
        run.note_lease(now)
        self.candidate.charge(run, pair_set, len(ks))
        return lease_reply(playing, row, contents) | {"pace_seconds": self.pace.seconds}


_SEEDS = 2**31
_ODD_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39)


def lease_reply(playing: Playable[Any], lease: LeaseRow, contents: LeaseContents) -> dict[str, Any]:
    """The fields of a `Lease`, ready for orjson."""
    config, ks = playing.config, np.array(lease.ks, dtype=np.int64)
    pairs = zip(lease.ks, playing.openings(ks), contents.plus, contents.minus, strict=True)
    fields: dict[str, Any] = {
        "id": lease.id,
        "run_id": playing.run.id,
        "run_name": playing.run.name,
        "expires_at": datetime.fromtimestamp(lease.expires_at, UTC),
        "seconds": lease.seconds,
        "verification": playing.IS_MATCH,
        **config.lease_fields,
        "names": contents.names,
        "pairs": [
            {"id": lease.first_pair_id + slot, "k": k, "opening": opening, "plus": plus, "minus": minus}
            for slot, (k, opening, plus, minus) in enumerate(pairs)
        ],
    }
    if config.settings.engine.referee:
        for pair, seed in zip(fields["pairs"], _seeds(config.seed, playing.seed_numbers(ks)), strict=True):
            pair |= {"seed": seed, "opening": pair["opening"] or None}
    if contents.limit:
        fields["limit"] = contents.limit.model_dump()
    return fields


def _seeds(run_seed: int, numbers: Integers) -> list[int]:
    """A referee's seeds. Different numbers get different ones, and each fits a signed 32-bit integer."""
    # Each step is one-to-one. They mix the bits, since neighbouring seeds give simple generators similar streams.
    keys = seeded_random.uniforms("pair seeds", run_seed, np.zeros(1, np.int64), len(_ODD_MULTIPLIERS))[0]
    for key, multiplier in zip(keys, _ODD_MULTIPLIERS, strict=True):
        numbers = (numbers + int(key * _SEEDS)) % _SEEDS * multiplier % _SEEDS
        numbers ^= numbers >> 15
    return [int(number) for number in numbers]
