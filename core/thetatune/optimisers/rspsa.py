"""Resilient SPSA (Kocsis, Szepesvári and Winands): RPROP on gradients that are averaged over batches of pairs."""

from typing import ClassVar

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers.base import Optimiser, Pace, Probes, batches
from thetatune.optimisers.rprop import Rprop
from thetatune.parameters import Space
from thetatune.spsa_schedule import Schedule

STEPS_IN_A_PROBE = 20.0  # ρ
NARROWEST, FIRST, WIDEST = 1.0, 2.0, 3.0  # probe widths, in units of c_end
BATCHES = 40  # in a run, provided that a batch then has 8 to 2,000 pairs


class Rspsa(Optimiser):
    """Each parameter moves by its own step, in the direction that a batch favours, and its probe is ρ steps wide."""

    SUMMARY = "Moves each parameter by a step that grows while batches of pairs agree and shrinks when they don't."
    STATE = ("theta", "step", "direction", "gradient", "total_gradient", "squared_matches", "squared_steps", "results")
    PACE = Pace(2.0, 0.8, 5)
    IF_WEAKER = "Try adaptive"
    PROBES_FOLLOW_C_END = True

    # The three ways of cutting noise. They are switches so that a benchmark can measure each.
    SHARED_OPENINGS: ClassVar[bool] = True
    ANTITHETIC: ClassVar[bool] = True
    REUSE: ClassVar[float] = 0.5  # the weight that a batch keeps in the next one's gradient

    def __init__(self, space: Space, schedule: Schedule, seed: int) -> None:
        super().__init__(space, schedule, seed)
        unit = np.maximum(space.c_end, self._min_probe) / STEPS_IN_A_PROBE
        self._rule = Rprop(NARROWEST * unit, WIDEST * unit)
        self._batch = 4 * min(max(schedule.pairs // (4 * BATCHES), 2), 500)
        self.step = FIRST * unit
        self.direction = np.zeros(len(space))
        self.gradient = np.zeros(len(space))  # Σ match·Δ over this batch, plus earlier batches discounted by REUSE
        self.total_gradient = np.zeros(len(space))  # Σ match·Δ over the whole run
        self.squared_matches = np.array(0.0)
        self.squared_steps = np.zeros(len(space))
        self.results = np.array(0.0)

    def ask(self, ks: Integers) -> Probes:
        return self._probes(ks, self.theta, self.probe_width(0) * self.delta(ks))

    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        delta = self.delta(ks)
        for batch, complete in batches(len(ks), lambda: self._batch - int(self.results) % self._batch):
            batch_gradient = match[batch] @ delta[batch]
            self.gradient, self.total_gradient = self.gradient + batch_gradient, self.total_gradient + batch_gradient
            self.squared_matches = self.squared_matches + match[batch] @ match[batch]
            self.results = self.results + len(match[batch])
            if complete:
                self._move()

    def delta(self, ks: Integers) -> Matrix:
        """Each odd pair takes the opposite of the Δ before it."""
        if not self.ANTITHETIC:
            return super().delta(ks)
        return super().delta(ks // 2) * (1 - 2 * (ks[:, None] % 2))

    def openings(self, ks: Integers) -> Integers:
        """Pairs k and k + 2 share an opening.

        Pairs with opposite Δ's must not share one, because an engine at fixed depth would replay the same games.
        """
        return ks // 4 * 2 + ks % 2 if self.SHARED_OPENINGS else ks

    def probe_width(self, k: int) -> Vector:
        return STEPS_IN_A_PROBE * self.step

    def step_ratio(self, k: int) -> Vector:
        """An average over wins, since a win moves θ only when it changes the sign of a batch's gradient."""
        noise = (float(self.squared_matches) + 1) / (float(self.results) + 1)
        return np.where(self.step > 0, np.sqrt(2 / (np.pi * noise * self._batch)) / STEPS_IN_A_PROBE, 0.0)

    def chance(self) -> Vector:
        """RPROP's steps are correlated even on pure noise, so θ's walk is scaled by a plain z-score of the results."""
        z = self.total_gradient / np.sqrt(max(float(self.squared_matches), 1))
        squared_walk = (self.theta - self.space.start) ** 2 + 4 * self.squared_steps
        chance: Vector = np.sqrt(squared_walk / (1 + z**2))
        return chance

    def _move(self) -> None:
        self.step, self.direction = self._rule.adapt(self.step, self.direction, self.gradient)
        self.theta = self.space.clip(self.theta + self.step * self.direction)
        self.squared_steps = self.squared_steps + (self.step * self.direction) ** 2
        self.gradient = self.gradient * self.REUSE
