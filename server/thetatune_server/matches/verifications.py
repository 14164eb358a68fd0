"""Matches of two sides: a tune's values against its start, or a test's engine against its base.

A test's match and a tune's check (see `checks`) are stored and played as verifications too.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from sqlalchemy import ColumnElement, Connection, select

from thetatune.arrays import Integers, Vector
from thetatune.protocol.game_settings import Limit, at_limit
from thetatune.protocol.launch import VerificationRequest
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import VerificationView
from thetatune.stats.repeats import describe_early_end, describe_recount, only_repeats_remain
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Invalid, NotFound
from thetatune_server.runs import events, gain, open_pairs
from thetatune_server.runs.config import RunConfig, config_of, optimiser_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS, PairSet, unpack_tally
from thetatune_server.runs.run import Run, lock_own_run, save_run
from thetatune_server.runs.tuner_limits import require_room_to_play
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import Rows, matches_param

SPRT_PAIRS = 500_000  # an SPRT that was given no number of pairs ends undecided here
MAX_VERIFICATIONS = 100  # for one run; the one that follows the tune starts regardless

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
    tuned: bytes  # the values that it plays, packed; empty in a test or a check
    is_check: bool = False
    distinct_counts: str | None = None  # `counts` without the repeated pairs, where the limit has no clock
    repeats_in_a_row: int = 0
    disputed: str | None = None  # see `VerificationView`
    main_account: str | None = None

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
        distinct = unpack_tally(self.distinct_counts) if self.distinct_counts else None
        return MatchRecord.of(self.tally, self.asked.sprt, distinct)

    def limit(self, config: RunConfig) -> Limit | None:
        return self.asked.limit or config.settings.limit

    def openings(self, db: Connection, config: RunConfig, ks: Integers) -> list[str]:
        """They are read backwards from the tune's first, so that the two share as few as can be."""
        return config.book.openings(db, config.seed, -1 - self.first_opening - ks)

    def view(self, config: RunConfig) -> VerificationView:
        record = self.record
        undecided = self.status == "finished" and record.sprt and not record.sprt.decision
        exhausted = only_repeats_remain(self.repeats_in_a_row, config.book.positions)
        why = describe_early_end(config.book.positions) if exhausted else describe_recount(record.repeats)
        return VerificationView(
            **dict(record),
            id=self.id,
            status=self.status,
            stale=bool(self.stale),
            at_pairs=self.at_pairs,
            pairs_planned=self.pairs,
            limit=self.limit(config),
            lean=self.asked.lean,
            ended_early=why if undecided and record.pairs < self.pairs else None,
            disputed=self.disputed,
            main_account=self.main_account,
        )


_parse_request = lru_cache(256)(VerificationRequest.model_validate_json)
_ROWS = Rows(_table, Verification)
_OF_RUN = _ROWS.select().where(matches_param(_table.c.run_id)).order_by(_table.c.id)
_PLAYING, _CHECK = (_ROWS.query(_OF_RUN.where(wanted)) for wanted in (_table.c.status == "playing", _table.c.is_check))
_ALL = _ROWS.query(_OF_RUN.where(~_table.c.is_check))
_LATEST = _ROWS.query(_OF_RUN.where(~_table.c.is_check).order_by(None).order_by(_table.c.id.desc()).limit(1))
save_verification = _ROWS.updater(
    *("status", "stale", "pairs", "next_k", "pairs_out", "pairs_done", "turnaround"),
    *("counts", "distinct_counts", "repeats_in_a_row", "disputed", "main_account"),
)


def of_run(db: Connection, run_id: int) -> list[Verification]:
    """All but its check."""
    return _ALL.all(db, run_id=run_id)


def check_of(db: Connection, run_id: int) -> Verification | None:
    return _CHECK.first(db, run_id=run_id)


def playing(db: Connection, run: Run) -> list[Verification]:
    """Its check too."""
    return _PLAYING.all(db, run_id=run.id) if run.verifying else []


def latest(db: Connection, run_id: int) -> Verification | None:
    return _LATEST.first(db, run_id=run_id)


def main_pair_set(db: Connection, run: Run) -> PairSet:
    """The pairs that a run's progress is told in: a tune's own, or those of a test's match."""
    return (latest(db, run.id) if run.is_test else None) or run


def faults(db: Connection, run_id: int) -> int:
    counts = db.scalars(select(_table.c.counts).where(_table.c.run_id == run_id))
    return sum(unpack_tally(packed).faults for packed in counts)


class PairSets:
    """A locked run's tune and the verifications that it is playing, by `verification_id`."""

    def __init__(self, db: Connection, run: Run) -> None:
        self._db = db
        self.verifications = playing(db, run)
        self._by_id: dict[int, PairSet] = {
            pair_set.verification_id: pair_set for pair_set in (run, *self.verifications)
        }

    def get(self, verification_id: int) -> PairSet | None:
        return self._by_id.get(verification_id)

    def save_verifications(self) -> None:
        for verification in self.verifications:
            save_verification(self._db, verification)


def verify_if_due(db: Connection, run: Run) -> None:
    """Once the tune has all its results, verify them, if the launch asked for that and it hasn't been done."""
    if run.is_test or run.pairs_done < run.pairs or run.halt == RunStatus.STOPPED:
        return
    for check in playing(db, run):
        if check.is_check:
            close(db, run, check, "finished")
    settings = config_of(db, run).settings
    if settings.verify and not any(v.at_pairs == run.pairs and not v.stale for v in of_run(db, run.id)):
        start(db, None, run, VerificationRequest(pairs=settings.verify, sprt=settings.sprt))


def is_decided(verification: Verification, config: RunConfig) -> bool:
    """Whether it has all its pairs, or its SPRT has ended or can learn no more."""
    if verification.pairs_done == verification.pairs:
        return True
    if test := verification.record.sprt if verification.asked.sprt else None:
        return bool(test.decision) or only_repeats_remain(verification.repeats_in_a_row, config.book.positions)
    return False


def close_if_decided(db: Connection, run: Run, verification: Verification) -> None:
    if is_decided(verification, config_of(db, run)):
        close(db, run, verification, "finished")


def close(
    db: Connection,
    run: Run,
    verification: Verification,
    status: Literal["finished", "cancelled"],
    caller: Caller | None = None,
) -> None:
    open_pairs.close_all(db, run, verification)
    verification.status = status
    run.verifying -= 1
    save_verification(db, verification)
    db.execute(schema.distinct_pairs.delete().where(*keys_of(verification)))
    if verification.is_check:
        return
    view = verification.view(config_of(db, run))
    text = f"{'Test' if run.is_test else 'Verification'} {status} after {view.pairs:,} pairs"
    if view.has_elo:
        text += f": {view.elo:+.1f} Elo ({view.elo_low:+.1f} to {view.elo_high:+.1f}){at_limit(view.limit)}"
    if view.sprt and view.sprt.decision:
        text += f", and the SPRT accepts {view.sprt.decision}"
    events.record(db, run.id, caller, EventKind(f"verification {status}"), f"{text}. {view.ended_early or ''}".strip())


def keys_of(verification: Verification) -> tuple[ColumnElement[bool], ...]:
    """Selects its rows of `distinct_pairs`."""
    column = schema.distinct_pairs.c
    return column.run_id == verification.run_id, column.verification_id == verification.id


def mark_stale(db: Connection, run: Run, cancel: bool) -> None:
    for verification in of_run(db, run.id):
        verification.stale = True
        if cancel and verification.status == "playing":
            close(db, run, verification, "cancelled")
        save_verification(db, verification)


def mark_fresh(db: Connection, run: Run) -> None:
    """Once every purge is undone, a finished verification of exactly the present values stops being stale."""
    for verification in of_run(db, run.id):
        if verification.status == "finished" and verification.at_pairs == run.pairs_done:
            tuned = _values_to_play(db, run, verification.asked)
            verification.stale = not np.allclose(verification.values, tuned, rtol=1e-9, atol=0)
            save_verification(db, verification)


def find(db: Connection, run_id: int, verification_id: int) -> Verification:
    for verification in of_run(db, run_id):
        if verification.id == verification_id:
            return verification
    raise NotFound(f"Run {run_id} has no verification {verification_id}.")


def _values_to_play(db: Connection, run: Run, request: VerificationRequest) -> Vector:
    optimiser = optimiser_of(db, run)
    return optimiser.space.round(gain.lean_values(db, run) if request.lean else optimiser.theta)


def start(db: Connection, caller: Caller | None, run: Run, request: VerificationRequest) -> None:
    """Start a verification of a tune's present values."""
    used = sum(v.pairs if v.status == "playing" else v.next_k for v in of_run(db, run.id))
    verification = insert(db, run, request, used, _values_to_play(db, run, request).astype("<f8").tobytes())
    values, limit = "lean values" if request.lean else "values", verification.limit(config_of(db, run))
    text = f"Verifying the {values} after {run.pairs_done:,} pairs against the start: "
    text += f"{describe(request)}{at_limit(limit)}."
    events.record(db, run.id, caller, EventKind.VERIFICATION_STARTED, text)


def describe(request: VerificationRequest) -> str:
    pairs = request.pairs or SPRT_PAIRS
    return f"an SPRT of at most {pairs:,} pairs" if request.sprt else f"{pairs:,} pairs"


def insert(
    db: Connection,
    run: Run,
    request: VerificationRequest,
    first_opening: int = 0,
    tuned: bytes = b"",
    is_check: bool = False,
) -> Verification:
    """Add a match that is being played. The caller saves the run."""
    verification = Verification(
        *(NO_COUNTS, request.pairs or SPRT_PAIRS, 0, 0, 0, None if request.limit else run.turnaround),
        id=0,
        run_id=run.id,
        status="playing",
        stale=False,
        at_pairs=run.pairs_done,
        after_report=run.reports,
        first_opening=first_opening,
        request=request.model_dump_json(),
        tuned=tuned,
        is_check=is_check,
    )
    _ROWS.insert(db, verification)
    run.verifying += 1
    return verification


def request_verification(db: Connection, caller: Caller, run_id: int, request: VerificationRequest) -> None:
    run = lock_own_run(db, caller, run_id)
    if run.is_test:
        raise Conflict(f"Run {run_id} is a test, so it has no values to verify. Fork it to play it again.")
    if request.limit and config_of(db, run).settings.engine.referee:
        raise Invalid(f"run {run_id} is played by a referee, which takes no limit.", field="limit")
    require_room_to_play(db, caller, run)
    if run.halt == RunStatus.FAILED:
        raise Conflict(f"Run {run_id} has failed. Mend the cause and resume it first.")
    if len(of_run(db, run_id)) >= MAX_VERIFICATIONS:
        raise Conflict(f"A run can have {MAX_VERIFICATIONS} verifications.")
    start(db, caller, run, request)
    save_run(db, run)


def cancel_verification(db: Connection, caller: Caller, run_id: int, verification_id: int) -> None:
    run = lock_own_run(db, caller, run_id)
    if run.is_test:
        raise Conflict(f"Run {run_id} is a test. Stop the run to end its match.")
    verification = find(db, run_id, verification_id)
    if verification.status == "finished":
        raise Conflict(f"Verification {verification_id} has finished.")
    if verification.status == "playing":
        close(db, run, verification, "cancelled", caller)
        save_run(db, run)
