"""What the results say of each parameter's cubic, under a prior that the parameters learn together.

A parameter has a curvature h, and a best value that is normal about its start with a deviation s. Both h and s lie on
grids, and given them the rest is Gaussian. How likely each (h, s) is depends on the kind of engine: how steep its
parameters are, how much they differ, and how far they start from their best. The kinds are a grid too, and all the
parameters vote on them. Nothing is iterated or sampled, so a ledger replays to the same values.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from thetatune.arrays import Matrix, Vector
from thetatune.optimisers.cubics import CURVATURE, SKEW, SLOPE, Terms

_CURVATURES = np.geomspace(0.001, 200, 22)  # Elo for each unit², where a unit is about a c_end
_DISTANCES = np.array([0.1, 0.35, 0.8, 1.6, 3, 5.5, 11])  # s, in units
_IDLE = 0.1  # the prior share of parameters that do nothing
_STRAYS = 0.03  # and of those whose distance is unlike the others'
_POOL = 512  # the most parameters that learn a prior together, which bounds memory


@dataclass(frozen=True)
class Posterior:
    cubic: Terms  # the mean
    error: Vector  # the root-mean-square distance from its bottom to the best value, weighted by what that costs


def posterior(gram: Terms, moments: Terms, travel: Vector) -> Posterior:
    """From normal equations that are scaled to unit noise, about a point `travel` from the start."""
    pools = -(-len(travel) // _POOL)
    parts = zip(*(np.array_split(array, pools, axis=-1) for array in (gram, moments, travel)), strict=True)
    found = [_pooled(*part) for part in parts]
    return Posterior(np.hstack([pool.cubic for pool in found]), np.hstack([pool.error for pool in found]))


def _pooled(gram: Terms, moments: Terms, travel: Vector) -> Posterior:
    h, s = _CURVATURES[:, None], _DISTANCES[:, None, None]  # the axes are s, h and the parameter

    # Given h, integrate out t. What is left is a Gaussian likelihood of g.
    t_variance = (_typical_skew(h) * h) ** 2
    t_precision = gram[SKEW, SKEW] + 1 / t_variance
    t_moment = moments[SKEW] - gram[CURVATURE, SKEW] * h
    g_precision = np.maximum(gram[SLOPE, SLOPE] - gram[SLOPE, SKEW] ** 2 / t_precision, 0)
    g_moment = moments[SLOPE] - gram[SLOPE, CURVATURE] * h - gram[SLOPE, SKEW] * t_moment / t_precision
    fit = moments[CURVATURE] * h - gram[CURVATURE, CURVATURE] * h**2 / 2
    fit += (t_moment**2 / t_precision - np.log(t_precision * t_variance)) / 2

    # Given s too, integrate out g = h·(travel − best).
    g_prior = h * travel
    surprise = g_moment - g_precision * g_prior
    sharpening = 1 + g_precision * (h * s) ** 2
    g_variance = (h * s) ** 2 / sharpening
    g = g_prior + g_variance * surprise
    fit = fit + g_prior * (g_moment + surprise) / 2 + g_variance * surprise**2 / 2
    weights = _weights(np.exp(np.maximum(fit - fit.max(axis=(0, 1)), -100)) / np.sqrt(sharpening))

    def mean(values: Matrix) -> Vector:
        means: Vector = (weights * values).sum(axis=(0, 1))
        return means

    cubic = np.array([mean(g), mean(h), mean((t_moment - gram[SLOPE, SKEW] * g) / t_precision)])
    squared_error = (g / h - cubic[SLOPE] / cubic[CURVATURE]) ** 2 + g_variance / h**2
    return Posterior(cubic, np.sqrt(mean(h * squared_error) / cubic[CURVATURE]))


def _typical_skew(h: Matrix) -> Matrix:
    """The deviation of t/h. A steep parameter leaves its quadratic sooner."""
    return 0.21 * h**0.3


def _weights(likelihood: Matrix) -> Matrix:
    """The chance of each (s, h) for each parameter, given its own results and what the others say of the kind.

    The products are stacks of small ones. One large product would wake BLAS's threads, which stall a busy server.
    """
    kinds = _kinds()
    evidence = kinds.curvatures @ (kinds.distances @ likelihood.swapaxes(0, 1)).swapaxes(1, 2)
    votes = kinds.log_prior + np.log(evidence).sum(axis=-1, keepdims=True)
    others_belief = np.exp(np.maximum(votes - votes.max(), -100)) / evidence
    prior = (kinds.distances.mT @ (kinds.curvatures.mT @ others_belief).swapaxes(1, 2)).sum(axis=0)
    weights: Matrix = likelihood * prior.swapaxes(0, 1)
    weights /= weights.sum(axis=(0, 1))
    return weights


@dataclass(frozen=True)
class _Kinds:
    """A kind of engine is a median curvature, a spread of curvatures and a habit: how far off its starts are."""

    curvatures: Matrix  # the chance of h; the axes are median, (habit), spread and h
    distances: Matrix  # the chance of s given h; the axes are median, h, habit and s
    log_prior: Matrix  # the axes are median, habit, (spread) and (parameter)


@cache
def _kinds() -> _Kinds:
    median = np.geomspace(0.005, 20, 11)[:, None, None, None]
    curvatures = _bell(_CURVATURES, median, np.array([[0.8], [1.5], [2.4]]))
    curvatures = (1 - _IDLE) * curvatures / curvatures.sum(axis=-1, keepdims=True) + 1e-4
    curvatures[..., 0] += _IDLE

    # Where someone has tuned before, the steep parameters are the ones that they got right.
    distance, closeness = (axis.reshape(-1, 1) for axis in np.meshgrid(np.geomspace(0.1, 9, 9), [0, 0.35]))
    typical = distance * ((2 + _CURVATURES[:, None, None] / median) / 3) ** -closeness
    distances = _bell(_DISTANCES, typical.clip(_DISTANCES[0], _DISTANCES[-1]), 0.4)
    distances = (1 - _STRAYS) * distances / distances.sum(axis=-1, keepdims=True) + _STRAYS / len(_DISTANCES)

    prior = _bell(median, 0.15, 1.8) * (_bell(distance[..., None], 2, 1.1) + 0.1)
    return _Kinds(curvatures, distances, np.log(prior))


def _bell(values: Matrix, median: Matrix | float, spread: Matrix | float) -> Matrix:
    """A log-normal's shape, with a peak of 1."""
    return np.exp(-((np.log(values / median) / spread) ** 2) / 2)
