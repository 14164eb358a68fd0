"""Each parameter's fitted Elo against its value, with the others held still."""

from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector
from thetatune.optimisers import cubics
from thetatune.optimisers.cubics import Terms


@dataclass(frozen=True)
class Curves:
    """The posterior of each parameter's cubic. Distances are from the start, in the optimiser's units."""

    centre: Vector  # θ at the fit; the cubics are about this point
    cubic: Terms  # the mean
    covariance: Terms
    probed: Terms  # the lowest and the highest value that was played. Beyond them, a cubic says nothing

    def elo(self, terms: Terms) -> tuple[Vector, Vector]:
        """Each parameter's gain and its variance. `terms` are `cubics.differences` of some values and the start."""
        factors = cubics.shifted_sums(terms, self.centre)
        variance = (factors * cubics.product(self.covariance, factors)).sum(axis=0)
        return -(factors * self.cubic).sum(axis=0), np.maximum(variance, 0)

    def across(self, share: float) -> tuple[Vector, Vector]:
        """`elo` at this share of the way across each probed stretch."""
        position = self.probed[0] + share * (self.probed[1] - self.probed[0])
        return self.elo(cubics.differences(position, np.zeros_like(position)))

    def dump(self) -> bytes:
        return np.concatenate(list(vars(self).values()), axis=None, dtype="<f8").tobytes()

    @classmethod
    def load(cls, state: bytes) -> "Curves":
        rows = np.frombuffer(state, "<f8").reshape(15, -1)
        return cls(rows[0], rows[1:4], rows[4:13].reshape(3, 3, -1), rows[13:])
