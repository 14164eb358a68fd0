"""RPROP's step rule, on plain vectors."""

from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector


@dataclass(frozen=True)
class Rprop:
    """A step grows while its gradient keeps its sign, and shrinks when the sign turns (the iRPROP⁻ variant)."""

    smallest: Vector
    largest: Vector
    growth: float = 1.2
    shrinkage: float = 0.5

    def adapt(self, step: Vector, direction: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The next step sizes and directions. Move by `step * direction` to climb the gradient.

        A direction is ±1. It is 0 at the start, and just after a sign change so that one overshoot shrinks the step
        only once.
        """
        sign = np.sign(gradient)
        agreement = sign * direction
        factor = np.where(agreement > 0, self.growth, np.where(agreement < 0, self.shrinkage, 1.0))
        return np.clip(step * factor, self.smallest, self.largest), np.where(agreement < 0, 0.0, sign)
