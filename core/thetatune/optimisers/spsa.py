"""Plain SPSA, with the update that fishtest and OpenBench use."""

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.gains import Schedule
from thetatune.optimisers.base import Optimiser, Probes
from thetatune.parameters import Space


class Spsa(Optimiser):
    """θ± = clip(θ ± c_k·Δ), then θ = clip(θ + a_k·match / (c_k·Δ))."""

    STATE = ("theta", "squared_steps")

    def __init__(self, space: Space, schedule: Schedule, seed: int) -> None:
        super().__init__(space, schedule, seed)
        self.gains = schedule.gains(space.c_end, space.r_end)
        self.squared_steps = np.zeros(len(space))

    def ask(self, ks: Integers) -> Probes:
        return self._probes(ks, self.theta, self.probe_width(_column(ks)) * self.delta(ks))

    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        steps = self._step_size(_column(ks)) * match[:, None] * self.delta(ks)  # 1/Δ = Δ
        self.squared_steps = self.squared_steps + (steps**2).sum(axis=0)
        for step in steps[match != 0]:
            self.theta = self.space.clip(self.theta + step)

    def probe_width(self, k: int | Matrix) -> Vector:
        return np.maximum(self.gains.probe(k), self._min_probe)

    def step_ratio(self, k: int) -> Vector:
        return self._step_size(k) / self._divisor(k)

    def chance(self) -> Vector:
        return np.sqrt(self.squared_steps)

    def _step_size(self, k: int | Matrix) -> Vector:
        return self.gains.step(k) / self._divisor(k)

    def _divisor(self, k: int | Matrix) -> Vector:
        """c_k, or 1 where it is 0: a held parameter's a_k is 0 too."""
        width = self.probe_width(k)
        return np.where(width > 0, width, 1.0)


def _column(ks: Integers) -> Matrix:
    return ks[:, None].astype(np.float64)
