"""What the results say of each parameter's cubic, under a prior that the parameters learn together.

A parameter has a curvature h, and a best value that is normal about its start with a deviation s. Both h and s lie on
grids, and given them the rest is Gaussian. How likely each (h, s) is depends on the kind of engine: how steep its
parameters are, how much they differ, and how far they start from their best. The kinds are a grid too, and the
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
_LEEWAY = 0.25  # how far h may stray from a point of its grid, as a share of it; long runs measure h more finely
_VOTERS = 1024  # the most parameters that the prior is learned from, which is what a refit's time goes on
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Posterior:
    cubic: Terms  # the mean
    error: Vector  # the root-mean-square distance from its bottom to the best value, weighted by what that costs


def posterior(gram: Terms, moments: Terms, travel: Vector) -> Posterior:
    """From normal equations that are scaled to unit noise, about a point `travel` from the start."""
    size = len(travel)
    cubic, error = np.empty((3, size)), np.empty(size)
    # The first block votes. It is spread over the list with no period, and held parameters come last.
    order = np.argsort(np.arange(size) * _GOLDEN % 1 + (gram[SLOPE, SLOPE] == 0))
    for first in range(0, size, _VOTERS):
        block = order[first : first + _VOTERS]
        fits = _Fits(gram.take(block, axis=-1), moments.take(block, axis=-1), travel[block])
        if first == 0:
            prior, common_prior = _priors(fits.likelihood)
        found = fits.averaged(common_prior if first else prior)
        cubic[:, block], error[block] = found.cubic, found.error
    return Posterior(cubic, error)


class _Fits:
    """Some parameters' cubics at each point of the grid. The axes are s, h and the parameter."""

    def __init__(self, gram: Terms, moments: Terms, travel: Vector) -> None:
        h, s = _CURVATURES[:, None], _DISTANCES[:, None, None]
        fit = moments[CURVATURE] * h - gram[CURVATURE, CURVATURE] * h**2 / 2
        gram, moments = gram[:, :, None], moments[:, None] - gram[:, CURVATURE, None] * h

        # Given h, integrate out its leeway and then t. What is left is a Gaussian likelihood of g.
        self._regressions = []
        for term, deviation in ((CURVATURE, _LEEWAY * h), (SKEW, _typical_skew(h) * h)):
            precision = gram[term, term] + deviation**-2
            mean, slopes = moments[term] / precision, gram[term] / precision
            fit = fit + (moments[term] * mean - np.log(precision * deviation**2)) / 2
            gram, moments = gram - slopes[:, None] * gram[term], moments - gram[term] * mean
            self._regressions.append((mean, slopes))
        g_precision, g_moment = np.maximum(gram[SLOPE, SLOPE], 0), moments[SLOPE]

        # Given s too, integrate out g = h·(travel − best).
        g_prior = h * travel
        surprise = g_moment - g_precision * g_prior
        sharpening = 1 + g_precision * (h * s) ** 2
        self._g_variance = (h * s) ** 2 / sharpening
        self._g = g_prior + self._g_variance * surprise
        fit = fit + g_prior * (g_moment + surprise) / 2 + self._g_variance * (surprise**2 / 2)
        self.likelihood: Matrix = np.exp(np.maximum(fit - fit.max(axis=(0, 1)), -100)) / np.sqrt(sharpening)

    def averaged(self, prior: Matrix) -> Posterior:
        weights = self.likelihood * prior
        weights /= weights.sum(axis=(0, 1))

        # Each of these is a share of a mean, for one h.
        (leeway_mean, leeway_slopes), (t_mean, t_slopes) = self._regressions
        chance, g = weights.sum(axis=0), (weights * self._g).sum(axis=0)
        t = chance * t_mean - t_slopes[SLOPE] * g
        leeway = chance * leeway_mean - leeway_slopes[SLOPE] * g - leeway_slopes[SKEW] * t

        h = _CURVATURES[:, None]
        slope, curvature = g.sum(axis=0), (chance * h).sum(axis=0)
        cost = (weights * ((self._g - h * (slope / curvature)) ** 2 + self._g_variance)).sum(axis=0) / h
        cubic = np.array([slope, np.maximum(curvature + leeway.sum(axis=0), curvature / 2), t.sum(axis=0)])
        return Posterior(cubic, np.sqrt(cost.sum(axis=0) / cubic[CURVATURE]))


def _typical_skew(h: Matrix) -> Matrix:
    """The deviation of t/h. A steep parameter leaves its quadratic sooner."""
    return 0.21 * h**0.3


def _priors(likelihood: Matrix) -> tuple[Matrix, Matrix]:
    """The odds of each (s, h) for each voter, from what the others say of the kind, and for a parameter with no vote.

    The products are stacks of small ones. One large product would wake BLAS's threads, which stall a busy server.
    """
    kinds = _kinds()
    evidence = kinds.curvatures @ (kinds.distances @ likelihood.swapaxes(0, 1)).swapaxes(1, 2)
    votes = kinds.log_prior + np.log(evidence).sum(axis=-1, keepdims=True)
    evidence = np.concatenate([evidence, np.ones_like(evidence[..., :1])], axis=-1)
    others_belief = np.exp(np.maximum(votes - votes.max(), -100)) / evidence
    priors = (kinds.distances.mT @ (kinds.curvatures.mT @ others_belief).swapaxes(1, 2)).sum(axis=0).swapaxes(0, 1)
    return priors[..., :-1], priors[..., -1:]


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
