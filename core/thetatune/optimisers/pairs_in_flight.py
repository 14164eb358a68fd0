"""How many pairs a tune may have out at once. They were drawn around an old θ, so too many cost part of the gain.

A limit should cost under 3% of the gain. `benchmarks.algorithms.pairs_in_flight` measures that.
"""

import math
from dataclasses import dataclass

FEWEST_OUT = 64


@dataclass(frozen=True)
class PairsOutLimit:
    share: float  # of the run's pairs
    cap: int

    def most(self, pairs: int) -> int:
        return min(max(math.floor(round(pairs * self.share, 6)), FEWEST_OUT), self.cap)
