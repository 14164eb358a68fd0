"""A tune's check: the games of its `check_share`, in which the present θ plays the start.

The check's pairs are handed out in step with the tune's, so a pair's k tells how far the tune had come.
"""

import math

import numpy as np
from sqlalchemy import Connection

from thetatune.protocol.launch import VerificationRequest
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import CheckPoint
from thetatune_server.matches import match_counts, verifications
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs.config import RunConfig, config_of
from thetatune_server.runs.run import Run, read_run

MOST_POINTS = 10
FEWEST_PAIRS_IN_A_POINT = 50  # any fewer, and its interval would span the whole chart


def start(db: Connection, run: Run, config: RunConfig) -> None:
    if config.settings.check_share:
        request = VerificationRequest(pairs=_pairs(run, config))
        verifications.insert(db, run, request, first_opening=config.book.positions // 2, is_check=True)


def extend(db: Connection, run: Run) -> None:
    """After the tune has been given more pairs."""
    if check := verifications.check_of(db, run.id):
        check.pairs = _pairs(run, config_of(db, run))
        match_counts.recount(db, run, check)


def pairs_due(run: Run, check: Verification, next_lease: int) -> int:
    """How many of the check's pairs to hand out before the tune's next lease, of `next_lease` pairs."""
    progress = min(1.0, (run.pairs_done + run.pairs_out + next_lease) / run.pairs)
    return math.ceil(check.pairs * progress) - check.pairs_done - check.pairs_out


def points(db: Connection, run_id: int) -> list[CheckPoint]:
    """The check's results so far, cut into stretches of the tune."""
    run = read_run(db, run_id)
    if (check := verifications.check_of(db, run_id)) is None or not check.pairs_done:
        return []
    results = match_counts.played(db, run, check)
    count = min(max(len(results) // FEWEST_PAIRS_IN_A_POINT, 1), MOST_POINTS)
    stretches = (results[rows] for rows in np.array_split(np.argsort(results.ks), count))
    return [
        CheckPoint(
            **dict(MatchRecord.of(stretch.tally)),
            from_pairs=min(int(stretch.ks[0]) * run.pairs // check.pairs, run.pairs_done),
            to_pairs=min(int(stretch.ks[-1] + 1) * run.pairs // check.pairs, run.pairs_done),
        )
        for stretch in stretches
    ]


def _pairs(run: Run, config: RunConfig) -> int:
    share = config.settings.check_share
    return max(1, round(run.pairs * share / (1 - share)))
