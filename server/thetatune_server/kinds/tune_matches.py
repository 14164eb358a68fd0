"""The matches in which a tune's values play its start: verifications, and its check."""

import math
from typing import Any

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.parameters import Space
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import CheckPoint
from thetatune.stats.audit_tune import PartyId
from thetatune_server.access.callers import Caller
from thetatune_server.kinds.match import Match, Verification
from thetatune_server.kinds.playable import NewResults, lease_values
from thetatune_server.runs.config import optimiser_of, space_of
from thetatune_server.runs.ledger import Results


def against_start(space: Space, values: Vector) -> tuple[list[str], Any, Any]:
    plus, minus = lease_values(space, np.array([values, space.round(space.start)]))
    return space.names, plus, minus


class TuneVerification(Verification):
    FIRST_SIDE = "In a verification the tuned values"

    def sides(self) -> tuple[list[str], Any, Any]:
        return against_start(space_of(self.db, self.run), self.progress.values)


MOST_POINTS = 10
FEWEST_PAIRS_IN_A_POINT = 50  # any fewer, and its interval would span the whole chart


def check_pairs(tune_pairs: int, share: float) -> int:
    return max(1, round(tune_pairs * share / (1 - share)))


class Check(Match):
    """The games of a `check_share`, with the present θ. They are handed out in step with the tune's.

    It isn't audited: its θ changes, so workers that play at different times rightly disagree.
    """

    LISTED = False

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
        share = min(1.0, (run.pairs_done + run.pairs_out + wanted) / run.pairs)
        return min(super().spare_pairs(wanted), math.ceil(check.pairs * share) - check.pairs_done - check.pairs_out)

    def sides(self) -> tuple[list[str], Any, Any]:
        optimiser = optimiser_of(self.db, self.run)
        return against_start(optimiser.space, optimiser.space.round(optimiser.theta))

    def seed_numbers(self, ks: Integers) -> Integers:
        return 4 * ks + 3

    def audit_report(self, new: NewResults) -> None:
        pass

    def after_recount(self, results_of: dict[PartyId, Results]) -> None:
        pass

    def log_end(self, caller: Caller | None) -> None:
        pass  # it ends with the tune

    def points(self) -> list[CheckPoint]:
        """The results so far, cut into stretches of the tune."""
        run, check, results = self.run, self.progress, self.counts.played()
        count = min(max(len(results) // FEWEST_PAIRS_IN_A_POINT, 1), MOST_POINTS)
        stretches = (results[rows] for rows in np.array_split(np.argsort(results.ks), count) if len(rows))
        return [
            CheckPoint(
                **dict(MatchRecord.of(stretch.tally)),
                from_pairs=min(int(stretch.ks[0]) * run.pairs // check.pairs, run.pairs_done),
                to_pairs=min(int(stretch.ks[-1] + 1) * run.pairs // check.pairs, run.pairs_done),
            )
            for stretch in stretches
        ]
