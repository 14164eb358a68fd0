"""A verification: a tune's values, as they once were, against its start. A purge only makes it stale."""

from typing import Any

import numpy as np

from thetatune.arrays import Vector
from thetatune.parameters import Space
from thetatune_server.kinds.match import Match
from thetatune_server.kinds.playable import lease_values
from thetatune_server.runs.config import space_of


def against_start(space: Space, values: Vector) -> tuple[list[str], Any, Any]:
    plus, minus = lease_values(space, np.array([values, space.round(space.start)]))
    return space.names, plus, minus


class Verification(Match):
    NAME, FIRST_SIDE = "Verification", "In a verification the tuned values"

    @property
    def turn(self) -> int:
        """In mid-run it goes first, until it has had as many pairs as the run has since it began."""
        run, match = self.run, self.progress
        return 1 if match.pairs_done + match.pairs_out > run.pairs_done + run.pairs_out - match.at_pairs else -1

    def sides(self) -> tuple[list[str], Any, Any]:
        return against_start(space_of(self.db, self.run), self.progress.values)
