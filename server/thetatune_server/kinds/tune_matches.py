"""The matches in which a tune's values play its start. Its check has a module of its own."""

from typing import Any

import numpy as np

from thetatune.arrays import Vector
from thetatune.parameters import Space
from thetatune_server.kinds.match import Verification
from thetatune_server.kinds.playable import lease_values
from thetatune_server.runs.config import space_of


def against_start(space: Space, values: Vector) -> tuple[list[str], Any, Any]:
    plus, minus = lease_values(space, np.array([values, space.round(space.start)]))
    return space.names, plus, minus


class TuneVerification(Verification):
    FIRST_SIDE = "In a verification the tuned values"

    def sides(self) -> tuple[list[str], Any, Any]:
        return against_start(space_of(self.db, self.run), self.progress.values)
