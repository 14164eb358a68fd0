"""Synthetic engines, whose best values are known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.parameters import Parameter, ParameterType, Space, default_c_end

DRAW_RATE = 0.72  # between equal sides, as at a short time control from a balanced book
HALF_RANGE = 10.0  # a unit of distance is the default c_end, a twentieth of the range, so a range is ±10
_FARTHEST_BEST = 8.0
_OPENINGS = 2000

# The Elo lost at a distance z from the best value, for a curvature of 1 and a given skew.
Shape: TypeAlias = Callable[[Matrix, Vector], Matrix]


def bowl(z: Matrix, skew: Vector) -> Matrix:
    """z²/2 near the bottom, with one wall exponential and the other straight."""
    skew = np.where(np.abs(skew) < 1e-4, 1e-4, skew)
    return (np.expm1(skew * z) / skew - z) / skew


def kink(z: Matrix, skew: Vector) -> Matrix:
    """Two straight walls of unequal slope."""
    return np.abs(z) + np.tanh(2 * skew) * z


def plateau(z: Matrix, skew: Vector) -> Matrix:
    """A bowl that levels out, as when a feature is as good as switched off."""
    return -6 * np.expm1(-bowl(z, skew) / 6)


def basin(z: Matrix, skew: Vector) -> Matrix:
    """A level floor three units across, between the walls of a bowl."""
    return bowl(z - np.clip(z, -1.5, 1.5), skew)


@dataclass(frozen=True)
class Landscape:
    """One synthetic engine."""

    space: Space
    best: Vector
    curvature: Vector
    skew: Vector
    shape: Shape
    mixing: Matrix | None  # turns distances from the best values into distances along the landscape's own axes
    draw_rate: float
    book: Matrix | None  # how far each opening's own best values are from `best`

    def loss(self, values: Matrix) -> Vector:
        """How many Elo each row of values is below the best."""
        z = (values - self.best) * (2 * HALF_RANGE / (self.space.high - self.space.low))
        return self.shape(z if self.mixing is None else z @ self.mixing, self.skew) @ self.curvature

    def gain(self, theta: Vector) -> float:
        """The Elo of θ, rounded as an engine would get it, over the start."""
        before, after = self.loss(self.space.round(np.stack([self.space.start, theta])))
        return float(before - after)

    def play(self, plus: Matrix, minus: Matrix, rng: np.random.Generator, openings: Integers | None = None) -> Vector:
        """θ+'s wins minus its losses in each pair. Draws get rarer as the sides grow apart."""
        if self.book is not None and openings is not None:
            shift = self.book[openings % len(self.book)]
            plus, minus = plus - shift, minus - shift
        lead = 2 / (1 + 10 ** (np.clip(self.loss(plus) - self.loss(minus), -4000, 4000) / 400)) - 1
        decisive = np.hypot(lead, (1 - self.draw_rate) * np.sqrt(1 - lead**2))
        luck = rng.random((2, len(lead)))
        wins, losses = luck < (decisive + lead) / 2, luck > 1 - (decisive - lead) / 2
        match: Vector = wins.sum(axis=0, dtype=np.float64) - losses.sum(axis=0)
        return match


@dataclass(frozen=True)
class Family:
    """A kind of engine, from which any number of landscapes can be drawn."""

    summary: str
    size: int
    curvature: float  # the median; a parameter one unit from its best value loses half as many Elo
    distance: float  # the standard deviation of best − start; steep parameters start closer
    spread: float = 1.3  # the standard deviation of log curvature
    idle: float = 0.15  # the share of parameters that do nothing
    skew: float = 0.15  # its standard deviation
    shape: Shape = bowl
    pair_coupling: float = 0.0  # how far each second parameter's best value shifts with its neighbour's value
    full_coupling: float = 0.0  # the same shift, with all the other parameters' values together
    steps: int | None = None  # makes the parameters ints from 0 to this
    c_end_error: float = 0.0  # the standard deviation of log(c_end / the customary one)
    opening_spread: float = 0.0  # the standard deviation of a best value from one opening to the next
    draw_rate: float = DRAW_RATE

    def draw(self, rng: np.random.Generator) -> Landscape:
        """A random landscape of this family."""
        steepness, offset, skew, c_end_error = rng.standard_normal((4, self.size))
        steepness = np.exp(self.spread * steepness)
        offset = np.clip(self.distance * offset * 2 / np.sqrt(4 + steepness), -_FARTHEST_BEST, _FARTHEST_BEST)
        curvature = np.where(rng.random(self.size) < self.idle, 0.0, self.curvature * steepness)
        kind, top = (ParameterType.FLOAT, 2 * HALF_RANGE) if self.steps is None else (ParameterType.INT, self.steps)
        c_ends = default_c_end(0, top) * np.exp(self.c_end_error * c_end_error)
        space = Space([Parameter(f"p{i}", kind, top // 2, 0, top, c_end) for i, c_end in enumerate(c_ends.tolist())])
        best = space.round(space.start + offset * top / (2 * HALF_RANGE))
        book = (
            rng.normal(0, self.opening_spread * top / (2 * HALF_RANGE), (_OPENINGS, self.size))
            if self.opening_spread
            else None
        )
        return Landscape(space, best, curvature, self.skew * skew, self.shape, self._mixing(rng), self.draw_rate, book)

    def _mixing(self, rng: np.random.Generator) -> Matrix | None:
        if not self.pair_coupling and not self.full_coupling:
            return None
        mixing: Matrix = np.eye(self.size) + rng.normal(0, self.full_coupling / self.size**0.5, (self.size, self.size))
        seconds = np.arange(1, self.size, 2)
        mixing[seconds - 1, seconds] += self.pair_coupling
        return mixing


FAMILIES = {
    "mature": Family("many parameters, tuned before", 100, 0.05, 1.5, idle=0.2),
    "young": Family("values set by eye", 40, 0.15, 3.0),
    "few": Family("a new feature's parameters", 8, 0.3, 2.5, spread=1.0, idle=0.0),
    "coupled": Family("parameters that interact in twos", 40, 0.15, 2.5, pair_coupling=0.7),
    "flat": Family("far from the best, but it matters little", 30, 0.02, 4.0, spread=1.0, idle=0.2, skew=0.1),
    "sharp": Family("steep and lopsided", 30, 2.0, 0.8, spread=1.0, idle=0.1, skew=0.4),
    "done": Family("at the best values already", 50, 0.1, 0.0, idle=0.2),
    "kinked": Family("V-shaped losses", 30, 0.25, 2.5, spread=1.0, shape=kink),
    "plateaus": Family("losses that level out", 30, 0.3, 2.5, spread=1.0, shape=plateau),
    "basins": Family("a stretch of equally good values", 30, 0.4, 3.5, spread=1.0, shape=basin),
    "integers": Family("ints from 0 to 6", 24, 0.1, 3.5, spread=1.0, steps=6),
    "mixed": Family("flat and steep parameters together", 40, 0.2, 3.0, spread=2.3, skew=0.25),
    "tangled": Family("every parameter interacts with every other", 24, 0.15, 2.5, spread=1.0, full_coupling=0.8),
    "misjudged": Family("c_end off by a factor of three or so", 30, 0.2, 2.5, c_end_error=1.1),
    "openings": Family("each opening has best values of its own", 30, 0.3, 2.5, skew=0.05, opening_spread=3.0),
    "untuned": Family("hundreds of Elo at stake, few draws", 6, 3.0, 7.0, spread=0.8, idle=0.0, draw_rate=0.15),
}
