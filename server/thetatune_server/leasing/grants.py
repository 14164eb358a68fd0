"""Handing out pairs."""

import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, case, func, select

from thetatune.arrays import Matrix
from thetatune.optimisers.base import Probes
from thetatune.parameters import Space
from thetatune.protocol.leases import MAX_LEASE_PAIRS, MAX_LEASE_VALUES, PROTOCOL_VERSION, LeaseRequest
from thetatune.protocol.views import RunStatus
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Outdated
from thetatune_server.leasing import expiry
from thetatune_server.leasing.scheduler import Candidate, candidates_for, trial_room
from thetatune_server.runs import contributions, open_pairs
from thetatune_server.runs.config import RunConfig, optimiser_of, space_of
from thetatune_server.runs.open_pairs import LEASES, LeaseRow
from thetatune_server.runs.run import Run, save_leasing, try_lock_run
from thetatune_server.runs.stage import Stage
from thetatune_server.runs.verifications import Stages, Verification
from thetatune_server.storage.prepared import Prepared, given
from thetatune_server.storage.schema import LIVE, leases

OLDEST_PROTOCOL = 1
MAX_FORFEITS = 3  # after this many lost leases with no result between, a worker gets one pair at a time

_HELD_BY = Prepared(
    select(
        func.sum(case((given(leases.c.worker_id), leases.c.held), else_=0)),
        func.sum(case((leases.c.on_trial, leases.c.held), else_=0)),
    ).where(given(leases.c.run_id), LIVE, given(leases.c.account_id))
)


@dataclass(frozen=True)
class Idle:
    reason: str
    busy: tuple[int, ...] = ()  # runs that another request had locked: ask for each in a transaction of its own


_BLOCKED = Idle("This worker is blocked. Ask the server's admin why.")


def lease(db: Connection, caller: Caller, request: LeaseRequest, seconds: float) -> dict[str, Any] | Idle:
    """The fields of a `Lease`, ready for orjson; or why there is no work."""
    if request.worker.protocol < OLDEST_PROTOCOL:
        versions = f"This worker speaks protocol {request.worker.protocol}, and the server {PROTOCOL_VERSION}."
        raise Outdated(f"{versions} Upgrade thetatune on the worker.", field="worker.protocol")
    if caller.blocked:
        return _BLOCKED
    now = time.time()
    workers.expect(db, account_id=caller.account_id, name=request.worker.name)
    turns, reasons = candidates_for(db, caller, request, now)
    worker = workers.check_in(db, caller, request.worker, now)
    if worker.blocked and not caller.admin_token:
        return _BLOCKED
    busy = []
    for place, turn in enumerate(turns):
        contributions.expect(db, run_id=turn.run_id, worker_id=worker.id)
        # Waiting for a second run while the first is locked could deadlock.
        if (run := try_lock_run(db, turn.run_id, wait=place == 0)) is None:
            busy.append(turn.run_id)
        elif RunStatus(run.status).playing:
            wanted = request.pairs_by_run.get(run.id, request.pairs)
            if granted := _Attempt(db, caller, worker.id, run, turn, now, seconds).lease(wanted):
                return granted
        reasons.insert(place, f"Run {turn.run_id} has all the pairs out that it may.")
    return Idle(" ".join(reasons[:3]) or "No run is active.", tuple(busy))


class _Attempt:
    """One worker's try at one locked run."""

    def __init__(
        self, db: Connection, caller: Caller, worker_id: int, run: Run, turn: Candidate, now: float, seconds: float
    ) -> None:
        self._db, self._caller, self._worker_id = db, caller, worker_id
        self._run, self._turn, self._now, self._seconds = run, turn, now, seconds
        self._stages = Stages(db, run)

    def lease(self, wanted: int) -> dict[str, Any] | None:
        db, run, setup = self._db, self._run, self._turn.setup
        swept = expiry.expire_leases(db, run, self._stages, self._now)
        part = contributions.find(db, run.id, self._worker_id)
        wanted = min(wanted, MAX_LEASE_PAIRS, max(1, MAX_LEASE_VALUES // (2 * setup.parameter_count)))
        unreliable = not self._caller.admin_token and part is not None and part.forfeits >= MAX_FORFEITS
        on_trial = unreliable or not (self._caller.admin_token or (part and part.proven))
        if on_trial:
            wanted = min(wanted, self._allowance(wanted, part is None, unreliable))
        granted = None
        if wanted > 0 and (found := self._find_pairs(wanted, trusted=not on_trial, may_overtake=not unreliable)):
            if part is None:
                contributions.begin(db, run, self._worker_id, self._now)
            granted = self._grant(*found, on_trial)
        if granted or swept:
            self._stages.save_verifications()
            save_leasing(db, run)
        return granted

    def _allowance(self, wanted: int, newcomer: bool, unreliable: bool) -> int:
        """Those who have shown no result can't take all of a run's room, under one name or under many."""
        room = self._turn.setup.most_pairs_out(self._run.pairs)
        for_worker, for_account = max(1, room // 4), trial_room(room)
        out = sum(stage.pairs_out for stage in (self._run, *self._stages.verifications))
        if newcomer and out + wanted <= for_account:  # no need to read the live leases
            return for_worker
        who = {"run_id": self._run.id, "worker_id": self._worker_id, "account_id": self._caller.account_id}
        own, by_account = (int(held or 0) for held in _HELD_BY.all(self._db, **who)[0])
        return 1 - own if unreliable else min(for_worker - own, for_account - by_account)

    def _find_pairs(self, wanted: int, trusted: bool, may_overtake: bool) -> tuple[Stage, list[int]] | None:
        db, run, stages = self._db, self._run, self._open_stages()
        for stage in stages:
            room = self._turn.setup.most_pairs_out(max(run.pairs, stage.pairs)) - stage.pairs_out
            if room > 0 and (ks := open_pairs.draw(db, run.id, stage, min(wanted, room))):
                return stage, ks
        for stage in stages if may_overtake else []:
            since = self._now - expiry.patience(stage, self._seconds)
            if freed := expiry.overtake(db, run, stage, self._worker_id, trusted, wanted, since):
                return stage, open_pairs.draw(db, run.id, stage, freed)
        return None

    def _open_stages(self) -> list[Stage]:
        """A verification in mid-run gets about as many pairs as the tune does meanwhile."""
        run, waiting = self._run, self._stages.verifications
        if not run.tuning:
            return [*waiting]
        handed = run.pairs_done + run.pairs_out
        behind = [v for v in waiting if v.pairs_done + v.pairs_out <= handed - v.at_pairs]
        return [*behind, run, *(v for v in waiting if v not in behind)]

    def _grant(self, stage: Stage, ks: list[int], on_trial: bool) -> dict[str, Any]:
        db, run, now = self._db, self._run, self._now
        probes, openings = _sides(db, run, self._turn.setup, stage, ks)
        row = LeaseRow(
            id=0,
            run_id=run.id,
            verification_id=stage.verification_id,
            worker_id=self._worker_id,
            account_id=self._caller.account_id,
            first_pair_id=secrets.randbits(48),
            on_trial=on_trial,
            held=len(ks),
            created_at=now,
            reported_at=now,
            expires_at=now + self._seconds,
            slots=bytes(len(ks)),
            packed_ks=open_pairs.pack_ks(ks),
            memo=probes.memo,
        )
        LEASES.insert(db, row)
        run.next_expiry = min(run.next_expiry or row.expires_at, row.expires_at)
        run.note_lease(now)
        self._turn.charge(run, stage, len(ks))
        space = space_of(db, run)
        sides = zip(ks, openings, _values(space, probes.plus), _values(space, probes.minus), strict=True)
        fields = {
            "id": row.id,
            "run_id": run.id,
            "run_name": run.name,
            "expires_at": datetime.fromtimestamp(row.expires_at, UTC),
            "seconds": self._seconds,
            "verification": stage is not run,
            **self._turn.setup.lease_fields,
            "names": space.names,
            "pairs": [
                {"id": row.first_pair_id + slot, "k": k, "opening": opening, "plus": plus, "minus": minus}
                for slot, (k, opening, plus, minus) in enumerate(sides)
            ],
        }
        if isinstance(stage, Verification) and stage.asked.limit:
            fields["limit"] = stage.asked.limit.model_dump()
        return fields


def _sides(db: Connection, run: Run, setup: RunConfig, stage: Stage, ks: list[int]) -> tuple[Probes, list[str]]:
    optimiser, places = optimiser_of(db, run), np.array(ks, dtype=np.int64)
    if isinstance(stage, Verification):
        start = optimiser.space.round(optimiser.space.start)
        probes = Probes(np.tile(stage.values, (len(ks), 1)), np.tile(start, (len(ks), 1)))
        places = -1 - stage.first_opening - places  # from the book's other end, away from the tune's openings
    else:
        probes, places = optimiser.ask(places), optimiser.openings(places)
    return probes, setup.book.openings(db, setup.seed, places)


def _values(space: Space, side: Matrix) -> list[Any]:
    """A row for each pair, in which an `int` is written without a decimal point."""
    if not space.integer.any():
        return list(np.ascontiguousarray(side))
    if space.integer.all():
        return list(side.astype(np.int64, order="C"))
    mixed = side.astype(object)
    mixed[:, space.integer] = side[:, space.integer].astype(np.int64)
    rows: list[Any] = mixed.tolist()
    return rows
