"""Plain SPSA, with the update that fishtest and OpenBench use."""

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers.base import Optimiser, Pace, Probes
from thetatune.optimisers.gradient import simultaneous_gradient
from thetatune.parameters import Space
from thetatune.spsa_schedule import Schedule


class Spsa(Optimiser):
    """θ± = clip(θ ± c_k·Δ), then θ = clip(θ + a_k·match / (c_k·Δ))."""

    SUMMARY = "The update of fishtest and OpenBench, with the probes and steps that c_end and r_end give."
    STATE = ("theta", "squared_steps")
    PACE = Pace(2.0, 0.42, 0)
    IF_WEAKER = "Start again with smaller c_end and r_end, or with adaptive"
    PROBES_FOLLOW_C_END = True
    STEPS_FOLLOW_R_END = True
    RANDOM_WALK = True

    def __init__(self, space: Space, schedule: Schedule, seed: int) -> None:
        super().__init__(space, schedule, seed)
        self.gains = schedule.gains(space.c_end, space.r_end)
        self.squared_steps = np.zeros(len(space))

    def ask(self, ks: Integers) -> Probes:
        return self._probes(ks, self.theta, self.probe_width(_column(ks)) * self.delta(ks))

    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        if not match.any():  # level pairs move nothing
            return
        k = _column(ks)
        steps = self.gains.step(k) * simultaneous_gradient(match[:, None], self.probe_width(k), self.delta(ks))
        self.squared_steps = self.squared_steps + (steps**2).sum(axis=0)
        if len(steps := steps[match != 0]) > 2:  # the same sums in the same order, if no bound is in the way
            path = np.add.accumulate(np.vstack([self.theta, steps]))
            if np.array_equal(self.space.clip(path), path):
                self.theta, steps = path[-1].copy(), steps[:0]
        for step in steps:
            self.theta = self.space.clip(self.theta + step)

    def probe_width(self, k: int | Matrix) -> Vector:
        return np.maximum(self.gains.probe(k), self._min_probe)

    def step_ratio(self, k: int) -> Vector:
        squared_width = self.probe_width(k) ** 2
        return self.gains.step(k) / np.where(squared_width > 0, squared_width, 1.0)  # a held parameter's a_k is 0

    def chance(self) -> Vector:
        return np.sqrt(self.squared_steps)


def _column(ks: Integers) -> Matrix:
    return ks[:, None].astype(np.float64)
