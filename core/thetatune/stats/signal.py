"""Signal or noise: how far each parameter moved, against how far chance alone would have moved it."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Mask, Matrix, Vector
from thetatune.parameters import Space
from thetatune.stats.verdicts import Verdict

LOOK_BACK = 2 / 3  # "lately" is since this share of the pairs played
FALSE_ALARMS = 0.04  # the share of runs on nothing in which any parameter may ever leave its band
FINEST_WALK = 0.05  # in c_ends; the band is tightest for walks a few times this size
FINEST_PULL = 10.0  # the same for Σ match·Δ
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
    moved: Mask  # out of the band
    verdicts: list[Verdict]


def band(space: Space, chance: Matrix) -> Matrix:
    """The half-width around the start that chance alone keeps every parameter within, for a whole run."""
    unit = np.maximum(FINEST_WALK * space.c_end, 1e-9 * chance + 1e-300)  # the floor is for a c_end of next to 0
    return np.where(chance > 0, unit * _boundary(space, chance / unit), 0.0)


def assess(
    space: Space, now: Snapshot, earlier: Snapshot, width: Vector, pull: tuple[Vector, float] | None = None
) -> Assessment:
    """Judge each parameter. `earlier` is from about LOOK_BACK of the way to `now`, and `width` is c_k.

    A parameter that starts at a bound can't show by moving that it is pressed against it. `pull`, from the fleet's
    Conduct, shows that too.
    """
    half_width = band(space, now.chance)
    travel = now.theta - space.start
    moved = (np.abs(travel) > half_width) & (half_width > 0)
    heading = np.sign(travel) * moved
    if pull is not None:
        sums, deviation = pull
        pulled = np.abs(sums) > FINEST_PULL * _boundary(space, np.array(deviation / FINEST_PULL))
        heading = np.where(moved, heading, np.sign(sums) * pulled)
    near = NEAR_BOUND * np.minimum(width, (space.high - space.low) / 2)
    pressed = np.where(heading > 0, space.high - now.theta <= near, (heading < 0) & (now.theta - space.low <= near))
    moving = moved & _still_moving(now, earlier, heading)
    choice = np.select([space.held, pressed, moving, moved], [4, 3, 2, 1], 0)
    return Assessment(half_width, moved, _VERDICTS[choice].tolist())


def _boundary(space: Space, deviation: Matrix) -> Matrix:
    """Robbins's normal-mixture boundary. A walk with this standard deviation so far is unlikely ever to cross it."""
    walks = max(int(np.count_nonzero(~space.held)), 1)
    variance = 1 + deviation**2
    return np.sqrt(variance * (np.log(variance) + 2 * math.log(walks / FALSE_ALARMS)))


def _still_moving(now: Snapshot, earlier: Snapshot, heading: Vector) -> Mask:
    """Whether it lately went on, or clearly came back, by more than the chance of those pairs alone."""
    if earlier.pairs >= now.pairs:
        return np.abs(heading) > 0
    # The floor is for algorithms that weigh old results anew, whose chance need not grow.
    chance = np.maximum(np.sqrt(np.maximum(now.chance**2 - earlier.chance**2, 0)), 0.3 * now.chance)
    onward = (now.theta - earlier.theta) * heading
    moving: Mask = (onward > 1.5 * chance) | (onward < -3 * chance)
    return moving
