"""What a tune's results say about each parameter's loss, as normal equations that any algorithm's pairs can feed."""

from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.gain.checks import CheckSums
from thetatune.optimisers import cubics
from thetatune.optimisers.base import DITHER, MATCH_PER_ELO, Optimiser
from thetatune.optimisers.cubics import Terms

# The prior for the variance of `match`: its weight in pairs, and its value. It is high, to discount early luck.
_PRIOR_PAIRS, _PRIOR_NOISE = 10, 2.5
_MISLEADING = 1.15  # a fit misleads if its squared errors are this many times those of predicting draws
_LEAST_WEIGHT = 0.1  # of a pair whose result seems certain
_MOST_SIGNS = 1 << 19  # held in memory at once


@dataclass
class Evidence:
    """Sums over blocks of results. Distances are from the start, in the optimiser's units.

    A block counts as played around the θ at which it began. That θ doesn't depend on the block's own luck, so the
    steps that the luck causes can't pass for a slope.
    """

    gram: Terms
    moments: Terms
    cubic: Terms  # the last fit, which predicts results so that only their surprises are summed
    position: Vector  # θ when the open block began
    width: Vector  # the probes' half-width then
    probed: Terms  # the lowest and the highest value that was played
    checks: CheckSums
    squared_residuals: float = 0.0
    results: int = 0

    @classmethod
    def empty(cls, optimiser: Optimiser) -> "Evidence":
        size = len(optimiser.space)
        sums = np.zeros((3, 3, size)), np.zeros((3, size)), np.zeros((3, size))
        return cls(*sums, *_probing(optimiser, 0), np.zeros((2, size)), CheckSums(np.zeros((3, size))))

    @property
    def noise(self) -> float:
        """The variance of `match` that the fit doesn't explain."""
        return (self.squared_residuals + _PRIOR_PAIRS * _PRIOR_NOISE) / (self.results + _PRIOR_PAIRS)

    def add_block(self, optimiser: Optimiser, ks: Integers, match: Vector) -> None:
        """Add results that the optimiser has just been told, and begin the next block."""
        rows = max(1, _MOST_SIGNS // len(self.position))
        for first in range(0, len(ks), rows):
            self._add(optimiser, ks[first : first + rows], match[first : first + rows])
        self.position, self.width = _probing(optimiser, self.results)

    def _add(self, optimiser: Optimiser, ks: Integers, match: Vector) -> None:
        # A pair's regressors are a sum of parts, each a fixed vector times a random sign.
        delta, dither = optimiser.delta(ks), optimiser.dither(ks)
        if dither is None:
            parts = [(delta, self._terms(optimiser, 0.0))]
        else:
            above, below = self._terms(optimiser, DITHER), self._terms(optimiser, -DITHER)
            parts = [(delta, (above + below) / 2), (delta * dither, (above - below) / 2)]
        reach = self.width * (1 if dither is None else 1 + DITHER)
        lowest, highest = _clipped(optimiser, self.position - reach, self.position + reach)
        self.probed = np.array([np.minimum(self.probed[0], lowest), np.maximum(self.probed[1], highest)])
        # einsum, since a large product would wake BLAS's threads, which stall a busy server.
        deficit = sum(np.einsum("kp,p->k", signs, (terms * self.cubic).sum(axis=0)) for signs, terms in parts)
        expected = -2 * np.tanh(deficit * MATCH_PER_ELO / 2)
        if np.sum((match - expected) ** 2) > _MISLEADING * (match @ match) + _PRIOR_NOISE:
            # Its errors would pass for the parameters' effects, and make the next fit worse still.
            self.cubic, expected = np.zeros_like(self.cubic), np.zeros_like(match)
        residuals = match - expected
        weight = np.sum(1 - (1 - _LEAST_WEIGHT) * (expected / 2) ** 2)
        for signs, terms in parts:
            gram, unexplained = weight * terms[:, None] * terms, terms * np.einsum("k,kp->p", residuals, signs)
            self.gram = self.gram + gram
            self.moments = self.moments + cubics.product(gram, self.cubic) - unexplained / MATCH_PER_ELO
        # Two pairs with opposite Δ's share whatever the fit misses, so their errors don't average out.
        opposite = np.flatnonzero((ks[:-1] % 2 == 0) & (ks[1:] == ks[:-1] + 1) & (delta[1:] != delta[:-1]).all(axis=1))
        self.squared_residuals += float(residuals @ residuals - 2 * residuals[opposite] @ residuals[opposite + 1])
        self.results += len(ks)

    def dump(self) -> bytes:
        arrays = (self.gram, self.moments, self.cubic, self.position, self.width, self.squared_residuals, self.results)
        return np.concatenate([*arrays, self.probed, self.checks.dump()], axis=None, dtype="<f8").tobytes()

    @classmethod
    def load(cls, state: bytes, size: int) -> "Evidence":
        """Release 0.2.0 stored neither `probed` nor `checks`, which come last."""
        rows, totals, probed, checks = np.split(np.frombuffer(state, "<f8"), np.cumsum([17 * size, 2, 2 * size]))
        rows = rows.reshape(17, size)
        return cls(
            *(rows[:9].reshape(3, 3, size), rows[9:12], rows[12:15], rows[15], rows[16]),
            probed=probed.reshape(2, size) if len(probed) else np.zeros((2, size)),
            checks=CheckSums.load(checks, size) if len(checks) else CheckSums(np.zeros((3, size))),
            squared_residuals=float(totals[0]),
            results=int(totals[1]),
        )

    def _terms(self, optimiser: Optimiser, shift: float) -> Terms:
        """The regressors of a pair with Δ = +1, centred `shift` widths from θ."""
        centre = self.position + shift * self.width
        return cubics.differences(*_clipped(optimiser, centre + self.width, centre - self.width))


def _clipped(optimiser: Optimiser, *positions: Vector) -> Terms:
    low, high = optimiser.in_units(optimiser.space.low), optimiser.in_units(optimiser.space.high)
    return np.minimum(np.maximum(positions, low), high)


def _probing(optimiser: Optimiser, k: int) -> tuple[Vector, Vector]:
    return optimiser.in_units(optimiser.theta), optimiser.probe_width(k) * optimiser.free / optimiser.unit
