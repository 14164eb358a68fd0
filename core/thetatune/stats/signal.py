"""Signal or noise: how far each parameter moved, against how far chance alone would have moved it."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Integers, Mask, Matrix, Vector
from thetatune.parameters import Space
from thetatune.stats.verdicts import Verdict

LOOK_BACK = 2 / 3  # a movement is recent if it came after this share of the pairs played
FALSE_ALARMS = 0.04  # where no parameter matters, the share of runs in which any may ever leave its band
WALK_SCALE = 0.05  # in units of c_end; the band is tightest for random walks a few times this size
GRADIENT_SCALE = 10.0  # the same for Σ match·Δ
NEAR_BOUND = 0.2  # in probe widths

_VERDICTS = np.array([Verdict.NO_EVIDENCE, Verdict.SETTLED, Verdict.MOVING, Verdict.AT_BOUND, Verdict.HELD], object)


@dataclass(frozen=True)
class Snapshot:
    """A run at one point of its history."""

    pairs: int
    theta: Vector
    chance: Vector  # from Optimiser.chance()


@dataclass(frozen=True)
class Assessment:
    band: Vector
    moved: Mask  # whether each parameter is outside its band
    verdicts: list[Verdict]


def band(space: Space, chance: Matrix, columns: Integers | slice = slice(None)) -> Matrix:
    """The half-width of the noise band around each start, or around those in `columns`, for which `chance` is given.

    If no parameter matters, all of them stay inside their bands for the whole run, except in FALSE_ALARMS of runs.
    """
    unit = np.maximum(WALK_SCALE * space.c_end[columns], 1e-9 * chance + 1e-300)  # a c_end may be next to 0
    return np.where(chance > 0, unit * _boundary(space, chance / unit), 0.0)


def assess(
    space: Space, now: Snapshot, earlier: Snapshot, width: Vector, gradient_sum: tuple[Vector, float] | None = None
) -> Assessment:
    """Give each parameter a verdict.

    `earlier` is the run at about LOOK_BACK of the pairs in `now`, and `width` is the probe's half-width c_k.

    A parameter that starts at a bound can't move toward it, so θ can't show that it is pressed against the bound.
    `gradient_sum`, from the fleet's `AuditSums`, shows that instead.
    """
    half_width = band(space, now.chance)
    displacement = now.theta - space.start
    moved = (np.abs(displacement) > half_width) & (half_width > 0)
    direction = np.sign(displacement) * moved
    if gradient_sum is not None:
        sums, deviation = gradient_sum
        has_gradient = np.abs(sums) > GRADIENT_SCALE * _boundary(space, np.array(deviation / GRADIENT_SCALE))
        direction = np.where(moved, direction, np.sign(sums) * has_gradient)
    near = NEAR_BOUND * np.minimum(width, (space.high - space.low) / 2)
    pressed = np.where(direction > 0, space.high - now.theta <= near, (direction < 0) & (now.theta - space.low <= near))
    moving = moved & _still_moving(now, earlier, direction)
    choice = np.select([space.held, pressed, moving, moved], [4, 3, 2, 1], 0)
    return Assessment(half_width, moved, _VERDICTS[choice].tolist())


def _boundary(space: Space, deviation: Matrix) -> Matrix:
    """Robbins's normal-mixture boundary, which a random walk is unlikely ever to cross.

    `deviation` is the walk's standard deviation so far.
    """
    walks = max(int(np.count_nonzero(~space.held)), 1)
    variance = 1 + deviation**2
    return np.sqrt(variance * (np.log(variance) + 2 * math.log(walks / FALSE_ALARMS)))


def _still_moving(now: Snapshot, earlier: Snapshot, direction: Vector) -> Mask:
    """Whether each parameter has moved on, or clearly come back, since `earlier`, by more than noise explains."""
    if earlier.pairs >= now.pairs:
        return np.abs(direction) > 0
    # The floor is for algorithms that reweigh old results, whose `chance` need not grow.
    chance = np.maximum(np.sqrt(np.maximum(now.chance**2 - earlier.chance**2, 0)), 0.3 * now.chance)
    onward = (now.theta - earlier.theta) * direction
    moving: Mask = (onward > 1.5 * chance) | (onward < -3 * chance)
    return moving
