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

    def adapt(self, step: Vector, heading: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The next step sizes and headings. Move by `step * heading` to climb the gradient; headings start at 0.

        A heading is ±1, or 0 just after a turn, so that one overshoot is not punished twice.
        """
        sign = np.sign(gradient)
        agreement = sign * heading
        factor = np.where(agreement > 0, self.growth, np.where(agreement < 0, self.shrinkage, 1.0))
        return np.clip(step * factor, self.smallest, self.largest), np.where(agreement < 0, 0.0, sign)
