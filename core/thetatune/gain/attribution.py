"""Which parameters the gain came from, which changes are worth keeping, and which parameters the games don't show."""

from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Mask, Vector
from thetatune.gain.model import GainPosterior
from thetatune.parameters import Space

LEAN_KEEPS = 0.98  # of the estimated gain


@dataclass(frozen=True)
class Attribution:
    gains: Vector  # in Elo
    unseen: Mask

    @classmethod
    def of(cls, fit: GainPosterior) -> "Attribution":
        return cls(fit.gains, np.zeros(len(fit.gains), np.bool_))

    def dump(self) -> bytes:
        return self.gains.astype("<f8").tobytes() + self.unseen.tobytes()

    @classmethod
    def load(cls, state: bytes) -> "Attribution":
        size = len(state) // 9
        return cls(np.frombuffer(state, "<f8", size), np.frombuffer(state, np.bool_, offset=8 * size))

    def shares(self) -> Vector | None:
        """Each parameter's part of what the parameters that gained have gained. None unless the whole is a gain."""
        gains = np.maximum(self.gains, 0)
        return gains / gains.sum() if self.gains.sum() > 0 else None

    def lean(self, space: Space, theta: Vector) -> Vector:
        """θ with only the changes that gain most, as few as make up LEAN_KEEPS of the gain."""
        gains = np.maximum(self.gains, 0)
        order = np.argsort(-gains, kind="stable")
        before = np.cumsum(gains[order]) - gains[order]
        values, kept = space.start.copy(), order[before < LEAN_KEEPS * gains.sum()]
        values[kept] = theta[kept]
        return values
