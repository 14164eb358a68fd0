"""An optimiser that probes as SPSA does, and moves θ by a Bayesian regression instead of by gain sequences."""

import numpy as np

from thetatune import seeded_random
from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers import cubics
from thetatune.optimisers.base import DITHER, MATCH_PER_ELO, Optimiser, Probes, batches
from thetatune.optimisers.cubics import CURVATURE, SKEW, SLOPE
from thetatune.optimisers.pairs_in_flight import PairsOutLimit
from thetatune.optimisers.posterior import posterior
from thetatune.parameters import Space
from thetatune.spsa_schedule import Schedule

FIRST_WIDTH = 2.5  # in units
# The widest probe, as a share of the range. Where a loss levels out, a wider probe sees less curvature and would keep
# widening.
WIDEST = 0.25
_MAX_NARROWING = 2.7  # a bound narrows a probe by at most this factor
_LEAST_WEIGHT = 0.1  # the weight of a pair whose result seems certain; at 0, an upset would move the fit without limit
_FLATTEST = 0.04  # a lower curvature hardly widens a probe further, unless the range is over 20 units
_FIRST_ERROR = 3.0  # in units
# `error` assumes that a parameter matters; flat and irrelevant ones end up this many times further off
_ERROR_INFLATION = 1.35
_LONGEST_STEP = 0.5  # in widths, for each refit
_REFIT_GROWTH = 0.1  # refit when the number of results has grown by this share
_PRIOR_PAIRS, _PRIOR_NOISE = 10, 0.8  # The prior for the variance of `match`: its weight in pairs, and its value.
# Results are discounted once their mean squared distance from θ is this many times a new probe's.
_STALE_DISTANCE = 2.0


def suitable_width(curvature: Matrix, noise: float, pairs: float, flattest: Vector | float = _FLATTEST) -> Matrix:
    """The half-width, in units, that trades noise (∝ 1/width) against the bias of a lopsided loss (∝ width²)."""
    width: Matrix = 9.6 * (noise / pairs) ** (1 / 6) * (curvature + flattest) ** -0.4
    return width


class Adaptive(Optimiser):
    """Fits a cubic to each parameter's loss, moves θ to its minimum, and sets the probe's width from its curvature.

    Parameters are perturbed independently, so each one's normal equations can be solved separately, after the others'
    fitted effects are subtracted from the results. The cubics are refitted at fixed counts of results. Between refits,
    θ takes SPSA steps from the last fitted value.

    θ is in the parameters' own scale. Everything else is measured from the start, in each parameter's `unit`.
    """

    SUMMARY = "Learns each parameter's probe width and step from the results, and gives each value an uncertainty."
    STATE = (
        *("theta", "anchor", "width", "cubic", "error", "gain", "squared_steps"),
        *("gram", "moments", "pending_gradient", "squared_residuals", "results", "refitted_at"),
    )
    PAIRS_OUT = PairsOutLimit(0.25, 1_000_000)  # it regresses on what was played, and only probes less well
    PACE = None  # its refits move θ by about as much as a doubling adds, so no forecast was right 9 times in 10

    def __init__(self, space: Space, schedule: Schedule, seed: int) -> None:
        super().__init__(space, schedule, seed)
        self._low, self._high = self.in_units(space.low), self.in_units(space.high)
        self._narrowest = self._min_probe * self.free / self.unit
        self._widest = np.maximum(WIDEST * (self._high - self._low), self._narrowest)
        self._flattest = _FLATTEST * (20 / np.maximum(self._high - self._low, 20)) ** 2

        size = len(space)
        self.anchor = np.zeros(size)  # θ at the last refit; the cubics and their sums are about this point
        self.width: Vector = np.clip(FIRST_WIDTH, self._narrowest, self._widest)
        self.cubic = np.zeros((3, size))
        self.error = np.full(size, _FIRST_ERROR)
        self.gain: Vector = self.width / 100 * self.free  # how far a win moves θ until the next refit
        self.squared_steps = np.zeros(size)
        self.gram = np.zeros((3, 3, size))
        self.moments = np.zeros((3, size))
        self.pending_gradient = np.zeros(size)  # Σ residual·Δ since the last refit
        self.squared_residuals = np.array(_PRIOR_PAIRS * _PRIOR_NOISE)
        self.results = np.array(0.0)
        self.refitted_at = np.array(0.0)

    def ask(self, ks: Integers) -> Probes:
        return self._probes_from_memo(ks, np.array([self._position(), self.width], "<f4").tobytes())

    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        for batch, complete in batches(len(ks), lambda: self._next_refit() - int(self.results)):
            self._record(self._probes_from_memo(ks[batch], memo), match[batch])
            if complete:
                self._refit()
        self.theta = self.space.clip(self.space.start + self.unit * self._position())

    def dither(self, ks: Integers) -> Matrix:
        return seeded_random.signs("dither", self.seed, ks, len(self.space))

    def probe_width(self, k: int) -> Vector:
        return self.width * self.unit

    def step_ratio(self, k: int) -> Vector:
        return self.gain / self._divisor()

    def chance(self) -> Vector:
        """The length of θ's random walk, or its uncertainty if that is less: a refit undoes earlier noise."""
        walk = np.sqrt(self.squared_steps + (self._position() - self.anchor) ** 2)
        return np.minimum(walk * self.unit, self.uncertainty())

    def uncertainty(self) -> Vector:
        uncertainty: Vector = np.minimum(_ERROR_INFLATION * self.error, (self._high - self._low) / 2) * self.unit
        return uncertainty

    def _probes_from_memo(self, ks: Integers, memo: bytes) -> Probes:
        position, width = np.frombuffer(memo, "<f4").reshape(2, -1) * self.unit
        dither = DITHER * width * self.dither(ks)
        return self._probes(ks, self.space.start + position + dither, width * self.delta(ks), memo)

    def _record(self, probes: Probes, match: Vector) -> None:
        """Regress on the values that were played, so that bounds, rounding and lateness bias nothing."""
        origin, scale = self.space.start + self.unit * self.anchor, self.free / self.unit
        terms = cubics.differences((probes.plus - origin) * scale, (probes.minus - origin) * scale)
        deficit = np.einsum("ikp,ip->k", terms, self.cubic)  # the Elo by which θ+ should be the weaker
        expected = -2 * np.tanh(deficit * MATCH_PER_ELO / 2)
        residuals = match - expected
        weights = 1 - (1 - _LEAST_WEIGHT) * (expected / 2) ** 2  # a near-certain result says little about the Elo gap
        gram, unexplained = np.einsum("ikp,jkp->ijp", terms * weights[:, None], terms), residuals @ terms
        self.gram = self.gram + gram
        self.moments = self.moments + cubics.product(gram, self.cubic) - unexplained / MATCH_PER_ELO
        self.pending_gradient = self.pending_gradient + unexplained[SLOPE] / (2 * self._divisor())
        self.squared_residuals = self.squared_residuals + residuals @ residuals
        self.results = self.results + len(match)

    def _next_refit(self) -> int:
        last = int(self.refitted_at)
        due = last + max(8, len(self.space) // 8, int(_REFIT_GROWTH * last))
        return min(due, self.schedule.pairs) if last < self.schedule.pairs else due

    def _refit(self) -> None:
        results = float(self.results)
        noise = float(self.squared_residuals) / (results + _PRIOR_PAIRS)
        precision = MATCH_PER_ELO**2 / noise
        fit = posterior(self.gram * precision, self.moments * precision, self.anchor)
        curvature = fit.cubic[CURVATURE]
        self.cubic, self.error = fit.cubic, fit.error
        self._move_anchor(self._limited_step(-fit.cubic[SLOPE] / curvature) - self.anchor)

        # A run that is far from its end may be stopped early, so it is probed as if it were shorter.
        horizon = min(max(self.schedule.pairs, results), 20 * results + 10_000)
        width = suitable_width(curvature, noise, horizon, self._flattest)
        # Clipped probes are centred away from θ, which misleads the parameters that interact with this one.
        room = np.minimum(self.anchor - self._low, self._high - self.anchor) + self.error
        width = room.clip(width / _MAX_NARROWING, width).clip(self.width / 1.3, self.width * 1.15)
        self.width = width.clip(self._narrowest, self._widest)
        self._discount_stale_results(1 - float(self.refitted_at) / results)

        # A Kalman filter's gain, which errs on the small side.
        slope_variance = 1 / (self.gram[SLOPE, SLOPE] * precision + (curvature * self.error) ** -2)
        self.gain = slope_variance / curvature * 2 * self.width * MATCH_PER_ELO / noise
        self.pending_gradient = np.zeros_like(self.pending_gradient)
        self.refitted_at = np.array(results)

    def _move_anchor(self, shift: Vector) -> None:
        self.anchor = self.anchor + shift
        self.squared_steps = self.squared_steps + shift**2
        self.cubic = cubics.shifted_cubic(self.cubic, shift)
        self.gram = cubics.shifted_gram(self.gram, shift)
        self.moments = cubics.shifted_sums(self.moments, shift)

    def _discount_stale_results(self, elapsed: float) -> None:
        """Discount results from much wider probes, or from far from the current θ, since a cubic fits only locally."""
        fresh = self.gram[SLOPE, SLOPE] * self.width**2 * (1 / 6 + DITHER**2 / 2)
        distance = self.gram[SLOPE, SKEW] / np.maximum(fresh, 1e-12)
        kept = np.exp(-elapsed * np.clip(distance - _STALE_DISTANCE, 0, 4))
        self.gram, self.moments = self.gram * kept, self.moments * kept

    def _position(self) -> Vector:
        return self._limited_step(self.gain * self.pending_gradient)

    def _limited_step(self, step: Vector) -> Vector:
        longest = _LONGEST_STEP * self.width
        step = np.minimum(np.maximum(step, -longest), longest)
        return np.minimum(np.maximum(self.anchor + step, self._low), self._high)

    def _divisor(self) -> Vector:
        return np.where(self.free, self.width, 1.0)
