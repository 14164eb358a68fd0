"""Matches of a run's tuned values against its start."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from sqlalchemy import Connection, select

from thetatune.arrays import Integers, Vector
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.launch import VerificationRequest
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import RunStatus, VerificationView
from thetatune.stats.match import FEWEST_PAIRS, Tally
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.runs import events, ledger, open_pairs
from thetatune_server.runs.config import config_of, optimiser_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS, PairSet, unpack_tally
from thetatune_server.runs.run import Run, lock_own_run, read_run, save_run
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Rows, matches_param

SPRT_PAIRS = 500_000  # an SPRT that was given no number of pairs ends undecided here
MAX_VERIFICATIONS = 100  # for one run; the one that follows the tune starts regardless

_PAGE = 2000  # ledger rows read at once
_table = schema.verifications


@dataclass
class Verification(PairSet):
    id: int
    run_id: int
    status: Literal["playing", "finished", "cancelled"]
    stale: bool  # a purge, its undoing or an extension has since changed the tune's result
    at_pairs: int  # the run's `pairs_done` when its values were taken
    after_report: int  # its results come after this row of the ledger
    first_opening: int  # how many openings earlier verifications have used
    request: str  # the `VerificationRequest`, as JSON
    tuned: bytes  # the values that it plays, packed

    @property
    def verification_id(self) -> int:
        return self.id

    @property
    def asked(self) -> VerificationRequest:
        return _parse_request(self.request)

    @property
    def values(self) -> Vector:
        return np.frombuffer(self.tuned, "<f8")

    @property
    def record(self) -> MatchRecord:
        return MatchRecord.of(self.tally, self.asked.sprt)

    def view(self, tune_limit: Limit) -> VerificationView:
        own = {"id": self.id, "status": self.status, "stale": bool(self.stale), "at_pairs": self.at_pairs}
        limit = self.asked.limit or tune_limit
        return VerificationView.model_validate(
            {**dict(self.record), **own, "pairs_planned": self.pairs, "limit": limit}
        )


_parse_request = lru_cache(256)(VerificationRequest.model_validate_json)
_ROWS = Rows(_table, Verification)
_OF_RUN = _ROWS.select().where(matches_param(_table.c.run_id)).order_by(_table.c.id)
_ALL, _PLAYING = _ROWS.query(_OF_RUN), _ROWS.query(_OF_RUN.where(_table.c.status == "playing"))
_LATEST = _ROWS.query(_OF_RUN.order_by(None).order_by(_table.c.id.desc()).limit(1))
save_verification = _ROWS.updater("status", "stale", "next_k", "pairs_out", "pairs_done", "turnaround", "counts")


def of_run(db: Connection, run_id: int) -> list[Verification]:
    return _ALL.all(db, run_id=run_id)


def playing(db: Connection, run: Run) -> list[Verification]:
    return _PLAYING.all(db, run_id=run.id) if run.verifying else []


def latest(db: Connection, run_id: int) -> Verification | None:
    return _LATEST.first(db, run_id=run_id)


def faults(db: Connection, run_id: int) -> int:
    counts = db.scalars(select(_table.c.counts).where(_table.c.run_id == run_id))
    return sum(unpack_tally(packed).faults for packed in counts)


def workers_with_results(db: Connection, run_id: int) -> set[int]:
    """The workers that have a result in a verification that isn't stale."""
    entries, fresh = schema.ledger.c, select(_table.c.id).where(_table.c.run_id == run_id, ~_table.c.stale)
    query = select(entries.worker_id).where(entries.run_id == run_id, entries.verification_id.in_(fresh))
    return set(db.scalars(query.distinct()))


class PairSets:
    """A locked run's tune and the verifications that it is playing, by `verification_id`."""

    def __init__(self, db: Connection, run: Run) -> None:
        self._db = db
        self.verifications = playing(db, run)
        self._by_id: dict[int, PairSet] = {
            pair_set.verification_id: pair_set for pair_set in (run, *self.verifications)
        }

    def __getitem__(self, verification_id: int) -> PairSet:
        return self._by_id[verification_id]

    def get(self, verification_id: int) -> PairSet | None:
        return self._by_id.get(verification_id)

    def save_verifications(self) -> None:
        for verification in self.verifications:
            save_verification(self._db, verification)


def request_verification(db: Connection, caller: Caller, run_id: int, request: VerificationRequest) -> None:
    run = lock_own_run(db, caller, run_id)
    if run.halt == RunStatus.FAILED:
        raise Conflict(f"Run {run_id} has failed. Mend the cause and resume it first.")
    if len(of_run(db, run_id)) >= MAX_VERIFICATIONS:
        raise Conflict(f"A run can have {MAX_VERIFICATIONS} verifications.")
    _start(db, caller, run, request)
    save_run(db, run)


def cancel_verification(db: Connection, caller: Caller, run_id: int, verification_id: int) -> None:
    run = lock_own_run(db, caller, run_id)
    verification = _find(db, run_id, verification_id)
    if verification.status == "finished":
        raise Conflict(f"Verification {verification_id} has finished.")
    if verification.status == "playing":
        close(db, run, verification, "cancelled", caller)
        save_run(db, run)


def verify_if_due(db: Connection, run: Run) -> None:
    """Once the tune has all its results, verify them, if the launch asked for that and it hasn't been done."""
    if run.pairs_done < run.pairs or run.halt == RunStatus.STOPPED:
        return
    settings = config_of(db, run).settings
    if settings.verify and not any(v.at_pairs == run.pairs and not v.stale for v in of_run(db, run.id)):
        _start(db, None, run, VerificationRequest(pairs=settings.verify, sprt=settings.sprt))


def close_if_decided(db: Connection, run: Run, verification: Verification) -> None:
    test = verification.record.sprt if verification.asked.sprt else None
    if verification.pairs_done == verification.pairs or (test and test.decision):
        close(db, run, verification, "finished")


def close(
    db: Connection,
    run: Run,
    verification: Verification,
    status: Literal["finished", "cancelled"],
    caller: Caller | None = None,
) -> None:
    open_pairs.close_all(db, run.id, verification)
    verification.status = status
    run.verifying -= 1
    save_verification(db, verification)
    record = verification.record
    text = f"Verification {status} after {record.pairs:,} pairs"
    if record.pairs >= FEWEST_PAIRS:
        text += f": {record.elo:+.1f} Elo ({record.elo_low:+.1f} to {record.elo_high:+.1f})"
    if record.sprt and record.sprt.decision:
        text += f", and the SPRT accepts {record.sprt.decision}"
    events.record(db, run.id, caller, EventKind(f"verification {status}"), f"{text}.")


def mark_stale(db: Connection, run: Run, cancel: bool) -> None:
    for verification in of_run(db, run.id):
        verification.stale = True
        if cancel and verification.status == "playing":
            close(db, run, verification, "cancelled")
        save_verification(db, verification)


def mark_fresh(db: Connection, run: Run) -> None:
    """Once every purge is undone, a finished verification of exactly the present values stops being stale."""
    tuned = _rounded_theta(db, run)
    for verification in of_run(db, run.id):
        if verification.status == "finished" and verification.at_pairs == run.pairs_done:
            verification.stale = not np.allclose(verification.values, tuned, rtol=1e-9, atol=0)
            save_verification(db, verification)


def played(db: Connection, run: Run, verification: Verification) -> tuple[ledger.Results, Integers]:
    """Its results in their order, and the worker of each."""
    entries, size = schema.ledger.c, ledger.RESULT.itemsize
    query = select(entries.results, entries.worker_id)
    query = query.where(entries.run_id == run.id, entries.verification_id == verification.id)
    packed = bytearray()
    worker_ids: list[int] = []
    for last in range(verification.after_report, run.reports, _PAGE):
        if len(worker_ids) == verification.pairs_done:
            break  # the rest of the ledger may be a long tune's
        window = query.where(entries.report > last, entries.report <= last + _PAGE)
        for results, worker_id in db.execute(window.order_by(entries.report)):
            packed += results
            worker_ids += [worker_id] * (len(results) // size)
    return ledger.Results(np.frombuffer(packed, ledger.RESULT)), np.array(worker_ids, dtype=np.int64)


def trace(db: Connection, run_id: int, verification_id: int, points: int = 200) -> list[MatchRecord]:
    """The record as it stood at up to about this many moments, to draw the SPRT's ratio from."""
    run, verification = read_run(db, run_id), _find(db, run_id, verification_id)
    results, _ = played(db, run, verification)
    step, tally, records = 1 << (len(results) // points).bit_length(), Tally(), []
    for first in range(0, len(results), step):
        tally += results[first : first + step].tally
        records.append(MatchRecord.of(tally, verification.asked.sprt))
    return records


def _find(db: Connection, run_id: int, verification_id: int) -> Verification:
    for verification in of_run(db, run_id):
        if verification.id == verification_id:
            return verification
    raise NotFound(f"Run {run_id} has no verification {verification_id}.")


def _rounded_theta(db: Connection, run: Run) -> Vector:
    optimiser = optimiser_of(db, run)
    return optimiser.space.round(optimiser.theta)


def _start(db: Connection, caller: Caller | None, run: Run, request: VerificationRequest) -> None:
    pairs = request.pairs or SPRT_PAIRS
    used = sum(v.pairs if v.status == "playing" else v.next_k for v in of_run(db, run.id))
    verification = Verification(
        *(NO_COUNTS, pairs, 0, 0, 0, None if request.limit else run.turnaround),
        id=0,
        run_id=run.id,
        status="playing",
        stale=False,
        at_pairs=run.pairs_done,
        after_report=run.reports,
        first_opening=used,
        request=request.model_dump_json(),
        tuned=_rounded_theta(db, run).astype("<f8").tobytes(),
    )
    _ROWS.insert(db, verification)
    run.verifying += 1
    length = f"an SPRT of at most {pairs:,} pairs" if request.sprt else f"{pairs:,} pairs"
    limit = request.limit or config_of(db, run).settings.limit
    text = f"Verifying the values after {run.pairs_done:,} pairs against the start: {length} at {limit}."
    events.record(db, run.id, caller, EventKind.VERIFICATION_STARTED, text)
