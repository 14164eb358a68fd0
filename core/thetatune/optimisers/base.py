"""What the server, the simulator and the dashboard need from an optimiser."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from thetatune import seeded_random
from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers.pairs_in_flight import PairsOutLimit
from thetatune.parameters import Space
from thetatune.spsa_schedule import Schedule

MIN_INT_PROBE = 0.5  # any narrower, and both sides could round to one value
DITHER = 0.25  # how far a dithered pair's centre is from θ, in probe widths; it makes the curvature measurable
MATCH_PER_ELO = math.log(10) / 400  # a pair's expected `match`, for each Elo between close sides


@dataclass(frozen=True)
class Probes:
    """The two sides of some pairs, as the engine gets them: within the bounds, and rounded."""

    plus: Matrix
    minus: Matrix
    memo: bytes = b""  # what `tell` needs to know about these pairs besides their k; the ledger stores it


@dataclass(frozen=True)
class Pace:
    """How an algorithm turns a shortfall into gain. The figures are fitted to the simulator."""

    rising_shortfall: float  # from this multiple of the gain on, the gain is sure enough to rise
    most_added: float  # the share of the gain that as many pairs again add, when the shortfall is vast
    least_forecast: float  # in Elo; a smaller rise is too often lost in the algorithm's own jumps


class Optimiser(ABC):
    """Hands out pairs with `ask`, and learns from their results with `tell`.

    A pair's k is its index in the run. `ask` changes nothing, so replaying the results in order rebuilds the state.
    Results may arrive late, out of order or never, and k may exceed the schedule's length. Telling results one at a
    time gives the same state as telling them together.
    """

    SUMMARY: ClassVar[str]  # one sentence, shown to users who choose an algorithm
    # the attributes that `tell` changes, in their stored order: float arrays whose shapes the constructor fixes
    STATE: ClassVar[tuple[str, ...]]
    # This suits steps that don't know that they are late, and so make θ overshoot and oscillate.
    PAIRS_OUT: ClassVar[PairsOutLimit] = PairsOutLimit(0.05, 1500)

    # What a run's advice may say. The defaults claim nothing about an algorithm.
    PACE: ClassVar[Pace | None] = None  # without one, the gain to come isn't forecast
    IF_WEAKER: ClassVar[str] = "Keep the start values"  # what to do if the values have become weaker than the start
    PROBES_FOLLOW_C_END: ClassVar[bool] = False  # so a larger c_end is the remedy for narrow probes
    STEPS_FOLLOW_R_END: ClassVar[bool] = False  # so a larger r_end is the remedy for timid steps
    RANDOM_WALK: ClassVar[bool] = False  # whether θ is one on pure noise, so that staying near the start is evidence

    def __init__(self, space: Space, schedule: Schedule, seed: int) -> None:
        self.space = space
        self.schedule = schedule
        self.seed = seed
        self.theta: Vector = space.start.copy()  # the current estimate, unrounded
        self._min_probe = np.where(space.integer & ~space.held, MIN_INT_PROBE, 0.0)
        self.unit, self.free = _units(space, self._min_probe)

    @abstractmethod
    def ask(self, ks: Integers) -> Probes: ...

    @abstractmethod
    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        """Apply results for some of one `ask`'s pairs. `match` is θ+'s wins minus its losses in each."""

    @abstractmethod
    def probe_width(self, k: int) -> Vector:
        """c_k: the half-width of the probes, if pair k were asked for now."""

    @abstractmethod
    def step_ratio(self, k: int) -> Vector:
        """r_k: how far one win would move θ now, in probe widths."""

    @abstractmethod
    def chance(self) -> Vector:
        """The standard deviation of θ − start if no parameter mattered, given the steps and results so far."""

    def uncertainty(self) -> Vector | None:
        """The standard error of each value as an estimate of the best one, where the algorithm has one."""
        return None

    def delta(self, ks: Integers) -> Matrix:
        """The perturbation Δ for each pair: a row with ±1 for each parameter."""
        return seeded_random.signs("delta", self.seed, ks, len(self.space))

    def dither(self, ks: Integers) -> Matrix | None:
        """The side of θ on which each pair is centred, as a row of ±1, or None if pairs are centred on θ."""
        return None

    def in_units(self, values: Matrix) -> Matrix:
        """Distances from the start, in units. They are 0 for a parameter that can't move."""
        return (values - self.space.start) * self.free / self.unit

    def openings(self, ks: Integers) -> Integers:
        """Each pair's index into the run's openings, which is at most its k. Pairs with equal indices share one."""
        return ks

    def dump(self) -> bytes:
        return np.concatenate([getattr(self, name) for name in self.STATE], axis=None, dtype="<f8").tobytes()

    def restored(self, state: bytes) -> Self:
        """A copy of this optimiser, in a state from `dump`."""
        clone, values, used = object.__new__(type(self)), np.frombuffer(state, "<f8").astype(np.float64), 0
        fields = vars(clone)
        fields.update(vars(self))
        for name in self.STATE:
            template = fields[name]
            part = values[used : used + template.size]
            fields[name] = part if template.ndim == 1 else part.reshape(template.shape)
            used += template.size
        if used != len(values):
            raise ValueError(f"the state has {len(values)} numbers, but this optimiser keeps {used}")
        return clone

    def _probes(self, ks: Integers, centre: Matrix, offset: Matrix, memo: bytes = b"") -> Probes:
        """centre ± offset, clipped, with both sides rounded by one shared draw."""
        space = self.space
        u = seeded_random.uniforms("round", self.seed, ks, len(space)) if space.any_integer else 0.5
        plus, minus = space.round(space.clip(np.array((centre + offset, centre - offset))), u)
        return Probes(plus, minus, memo)


def _units(space: Space, min_probe: Vector) -> tuple[Vector, Vector]:
    """Each parameter's unit, and a mask with 1 where it can move and 0 where it can't.

    The unit is a parameter's scale before any result is known. c_end and a twentieth of the range are both guesses
    at that scale. Either may be careless, so the unit lies between them.
    """
    default_unit = (space.high - space.low) / 20
    free = ~space.held & (default_unit > 1e-100)
    unit = np.maximum(np.minimum(np.sqrt(space.c_end * default_unit), 3 * space.c_end), min_probe)
    return np.where(free, np.clip(unit, default_unit * 1e-12, default_unit * 20), 1.0), free.astype(np.float64)


def batches(count: int, room: Callable[[], int]) -> Iterator[tuple[slice, bool]]:
    """Split `count` results at batch boundaries. Yields each slice, and whether it completes a batch.

    `room` returns how many more results the current batch needs.
    """
    told = 0
    while told < count:
        lacking = room()
        yield slice(told, told + lacking), told + lacking <= count
        told += lacking
