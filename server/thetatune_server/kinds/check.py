"""A tune's check: the games of its `check_share`, in which the present θ plays the start."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Integers, Vector
from thetatune.gain.checks import FEWEST_CHECKS, checks_due, pairs_for_checks
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import CheckPoint
from thetatune.stats.audit_tune import PartyId
from thetatune_server.access.callers import Caller
from thetatune_server.audits import matches as match_audit
from thetatune_server.kinds.match import Match, MatchRecount
from thetatune_server.kinds.playable import Changes, LeaseContents, NewResults, Recount
from thetatune_server.kinds.tune_matches import against_start
from thetatune_server.runs import gain, history, ledger
from thetatune_server.runs.config import RunConfig, optimiser_of, space_of
from thetatune_server.runs.ledger import Entry, Results
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.run import Run

MOST_POINTS = 10
FEWEST_PAIRS_IN_A_POINT = 50  # any fewer, and its interval would span the whole chart
_SHORTEST_AUDITED = 32  # pairs in the first stretch that is audited by itself
_MEMO = np.dtype("<f8")  # a lease's memo has the tune's `pairs_done`, and then the values. Release 0.2.0 kept none


def _played(memo: bytes) -> tuple[Vector, int]:
    numbers = np.frombuffer(memo, _MEMO)
    return numbers[1:], int(numbers[0])


class Check(Match):
    """Its pairs are handed out in step with the tune's, and set the size of the estimated gain."""

    LISTED = False
    FIRST_SIDE = "In check games the present values"

    def __init__(
        self, db: Connection, run: Run, config: RunConfig, row: MatchRow, rebuild: Callable[[], history.Rebuild]
    ) -> None:
        super().__init__(db, run, config, row)
        self._rebuild = rebuild

    @property
    def can_repeat(self) -> bool:
        return False

    @property
    def turn(self) -> int:
        return -2  # `spare_pairs` hands out only as many as are due

    @property
    def most_out(self) -> int:
        return self.config.most_pairs_out(self.run.pairs)

    @property
    def may_reopen(self) -> bool:
        return super().may_reopen and self.run.pairs_done < self.run.pairs

    def spare_pairs(self, wanted: int) -> int:
        """Those that are due before the tune's next lease, of `wanted` pairs."""
        run, check = self.run, self.progress
        due = checks_due(check.pairs, (run.pairs_done + run.pairs_out + wanted) / run.pairs)
        return min(super().spare_pairs(wanted), due - check.pairs_done - check.pairs_out)

    def pairs_for_estimate(self) -> int:
        """The tune's pairs by which there are enough checks for an estimate. It may be more than the tune has."""
        return pairs_for_checks(FEWEST_CHECKS + 1, self.progress.pairs, self.run.pairs)  # the first plays the start

    def sides(self) -> tuple[list[str], Any, Any]:
        space = space_of(self.db, self.run)
        return against_start(space, space.round(optimiser_of(self.db, self.run).theta))

    def contents(self, ks: Integers) -> LeaseContents:
        contents = super().contents(ks)
        return replace(contents, memo=np.append(self.run.pairs_done, contents.plus[0]).astype(_MEMO).tobytes())

    def seed_numbers(self, ks: Integers) -> Integers:
        return 4 * ks + 3

    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        db, run = self.db, self.run
        if new.lease.memo and (tracker := gain.tracker_of(db, run, optimiser_of(db, run))):
            tracker.tell_checks(*_played(new.lease.memo), new.results.match)
            gain.save_tracker(db, run, tracker)
        super().apply(new, pair_keys)

    def _audited_from(self, pairs_done: int) -> int:
        """The first k that the audit compares. Workers that play at different times rightly disagree, since θ changes.

        So it looks only at the present stretch, in which the tune's pairs double and its checks grow fourfold.
        """
        first = self.progress.pairs // 4
        while first > pairs_done:
            first //= 4
        return first if first >= _SHORTEST_AUDITED else 0

    def audit_report(self, new: NewResults) -> None:
        check, dispute = self.progress, self.progress.disputed
        first = self._audited_from(check.pairs_done)
        if first != self._audited_from(check.pairs_done - len(new.results)):
            match_audit.start_again(self.db, check)
        self.audit_results(new.worker, new.results[new.results.ks >= first], len(new.results))
        if check.pairs_done < 2 * first:  # the estimate still rests on the stretch before
            check.disputed = check.disputed or dispute

    def after_recount(self, results_of: dict[PartyId, Results]) -> None:
        first = self._audited_from(self.progress.pairs_done)
        super().after_recount({worker: results[results.ks >= first] for worker, results in results_of.items()})

    def recount(self) -> Recount:
        return _CheckRecount(self._rebuild())

    def log_end(self, caller: Caller | None) -> None:
        pass  # it ends with the tune

    def points(self) -> list[CheckPoint]:
        """The results so far, cut into stretches of the tune."""
        run, check = self.run, self.progress
        rows = ledger.with_start_of_memo(self.db, run, check.id, _MEMO.itemsize)
        if not rows:
            return []
        results = Results.unpack(b"".join(packed for packed, _ in rows))
        noted = [_played(memo)[1] if memo else -1 for _, memo in rows]
        at = np.repeat(noted, [len(packed) // ledger.RESULT.itemsize for packed, _ in rows])
        # Checks without a memo were evenly spaced.
        begins, ends = (np.where(at < 0, ks * run.pairs // check.pairs, at) for ks in (results.ks, results.ks + 1))
        count = min(max(len(results) // FEWEST_PAIRS_IN_A_POINT, 1), MOST_POINTS)
        return [
            CheckPoint(
                **dict(MatchRecord.of(results[stretch].tally)),
                from_pairs=min(begins[stretch[0]], run.pairs_done),
                to_pairs=min(ends[stretch[-1]], run.pairs_done),
            )
            for stretch in np.array_split(np.argsort(begins, kind="stable"), count)
        ]


class _CheckRecount(MatchRecount):
    """It shares `rebuild` with the tune's own recount, so both reach the estimate in the ledger's order."""

    def __init__(self, rebuild: history.Rebuild) -> None:
        super().__init__()
        self._rebuild = rebuild

    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        super().add(entry, worker, memo)
        if memo:
            self._rebuild.tracker.tell_checks(*_played(memo), entry.unpack().match)

    def save(self, playing: Match, changes: Changes) -> None:
        super().save(playing, changes)
        if changes.net_aside:
            self._rebuild.save(playing.db, playing.run)
