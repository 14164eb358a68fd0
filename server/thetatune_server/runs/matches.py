"""The rows of a run's matches. All of them are stored as `verifications`; `kinds` says how each is played."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Vector
from thetatune.protocol.launch import VerificationRequest
from thetatune.protocol.records import MatchRecord
from thetatune_server.runs.pair_set import NO_COUNTS, OWN_PAIRS, PairSet, unpack_tally
from thetatune_server.runs.run import Run
from thetatune_server.storage import schema
from thetatune_server.storage.prepared import matches_param
from thetatune_server.storage.tracked_rows import TrackedRows

SPRT_PAIRS = 500_000  # an SPRT that was given no number of pairs ends undecided here

_table = schema.verifications


@dataclass
class MatchRow(PairSet):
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

    @property
    def length(self) -> str:
        return f"an SPRT of at most {self.pairs:,} pairs" if self.asked.sprt else f"{self.pairs:,} pairs"


_parse_request = lru_cache(256)(VerificationRequest.model_validate_json)
_ROWS = TrackedRows(_table, MatchRow)
_OF_RUN = _ROWS.select().where(matches_param(_table.c.run_id)).order_by(_table.c.id)
_ALL, _PLAYING = _ROWS.query(_OF_RUN), _ROWS.query(_OF_RUN.where(_table.c.status == "playing"))


def of_run(db: Connection, run_id: int) -> list[MatchRow]:
    return _ALL.all(db, run_id=run_id)


def playing(db: Connection, run: Run) -> list[MatchRow]:
    return _PLAYING.all(db, run_id=run.id) if run.verifying else []


def get(db: Connection, match_id: int) -> MatchRow:
    match = _ROWS.get(db, id=match_id)
    assert match, "a match is deleted only with its run"
    return match


def leasable(db: Connection, run: Run, verification_id: int) -> PairSet | None:
    """The set that a lease's pairs belong to, unless it is a match that has ended."""
    if verification_id == OWN_PAIRS:
        return run
    return match if (match := get(db, verification_id)).status == "playing" else None


def insert(
    db: Connection,
    run: Run,
    request: VerificationRequest,
    first_opening: int = 0,
    tuned: bytes = b"",
    is_check: bool = False,
) -> MatchRow:
    """Add a match that is being played."""
    match = MatchRow(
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
    _ROWS.insert(db, match)
    run.verifying += 1
    return match
