"""The posterior of each parameter's cubic, under a hierarchical prior that is learned from all the parameters.

A parameter has a curvature h, and a best value that is normally distributed about its start with standard deviation s.
Both h and s lie on grids, and given them the rest of the model is Gaussian.

The prior on (h, s) has three hyperparameters, which describe the engine: how steep its parameters are, how much their
steepness varies, and how far they start from their best values. The hyperparameters lie on a grid too, weighted by the
parameters' likelihoods. Nothing is iterated or sampled, so a ledger replays to the same values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers.cubics import CURVATURE, SKEW, SLOPE, Terms

_CURVATURES = np.geomspace(0.001, 200, 22)  # h, in Elo per unit²; a unit is about one c_end
_DISTANCES = np.array([0.1, 0.35, 0.8, 1.6, 3, 5.5, 11])  # s, in units
_IRRELEVANT_SHARE = 0.1  # the prior share of parameters that do nothing
_OUTLIER_SHARE = 0.03  # the prior share of parameters whose distance s is unlike the others'
# how far h may be from its grid point, as a share of it; long runs measure h more finely than the grid
_GRID_SLACK = 0.25
_BLOCK_SIZE = 1024  # the prior is learned from at most this many parameters, since that takes most of a refit's time
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Posterior:
    cubic: Terms  # the mean
    # the root-mean-square distance from the cubic's minimum to the best value, weighted by its cost in Elo
    error: Vector


def posterior(gram: Terms, moments: Terms, displacement: Vector) -> Posterior:
    """Solve normal equations that are scaled to unit noise and centred `displacement` away from the start."""
    size = len(displacement)
    cubic, error = np.empty((3, size)), np.empty(size)
    for number, (block, fits) in enumerate(fits_in_blocks(gram, moments, displacement)):
        if number == 0:
            prior, common_prior = learned_priors(fits.likelihood)
        found = fits.averaged(common_prior if number else prior)
        cubic[:, block], error[block] = found.cubic, found.error
    return Posterior(cubic, error)


def fits_in_blocks(gram: Terms, moments: Terms, displacement: Vector) -> Iterator[tuple[Integers, "Fits"]]:
    """Some parameters' indices and fits at a time. The prior is meant to be learned from the first block."""
    size = len(displacement)
    # This order spreads the first block over the list without any period, and puts held parameters last.
    order = np.argsort(np.arange(size) * _GOLDEN % 1 + (gram[SLOPE, SLOPE] == 0))
    for first in range(0, size, _BLOCK_SIZE):
        block = order[first : first + _BLOCK_SIZE]
        yield block, Fits(gram.take(block, axis=-1), moments.take(block, axis=-1), displacement[block])


class Fits:
    """Some parameters' cubics at each point of the grid. The axes are s, h and the parameter."""

    def __init__(self, gram: Terms, moments: Terms, displacement: Vector) -> None:
        h, s = _CURVATURES[:, None], _DISTANCES[:, None, None]
        fit = moments[CURVATURE] * h - gram[CURVATURE, CURVATURE] * h**2 / 2
        gram, moments = gram[:, :, None], moments[:, None] - gram[:, CURVATURE, None] * h

        # Given h, integrate out its slack and then t. What is left is a Gaussian likelihood of g.
        self._regressions = []
        for term, deviation in ((CURVATURE, _GRID_SLACK * h), (SKEW, _typical_skew(h) * h)):
            precision = gram[term, term] + deviation**-2
            mean, slopes = moments[term] / precision, gram[term] / precision
            fit = fit + (moments[term] * mean - np.log(precision * deviation**2)) / 2
            gram, moments = gram - slopes[:, None] * gram[term], moments - gram[term] * mean
            self._regressions.append((mean, slopes, 1 / precision))
        g_precision, g_moment = np.maximum(gram[SLOPE, SLOPE], 0), moments[SLOPE]

        # Given s too, integrate out g = h·(displacement − best).
        g_prior = h * displacement
        g_residual = g_moment - g_precision * g_prior
        precision_ratio = 1 + g_precision * (h * s) ** 2
        self._g_variance = (h * s) ** 2 / precision_ratio
        self._g = g_prior + self._g_variance * g_residual
        fit = fit + g_prior * (g_moment + g_residual) / 2 + self._g_variance * (g_residual**2 / 2)
        self.likelihood: Matrix = np.exp(np.maximum(fit - fit.max(axis=(0, 1)), -100)) / np.sqrt(precision_ratio)

    def combination(self, factors: Terms) -> tuple[Matrix, Matrix]:
        """The mean and the variance of Σ factors·(g, h, t) at each point of the grid."""
        (slack_mean, slack_slopes, slack_variance), (t_mean, t_slopes, t_variance) = self._regressions
        of_h = factors[CURVATURE]
        of_t = factors[SKEW] - of_h * slack_slopes[SKEW]
        of_g = factors[SLOPE] - of_h * slack_slopes[SLOPE] - of_t * t_slopes[SLOPE]
        mean = of_h * (_CURVATURES[:, None] + slack_mean) + of_t * t_mean + of_g * self._g
        return mean, of_h**2 * slack_variance + of_t**2 * t_variance + of_g**2 * self._g_variance

    def mean_and_covariance(self, weights: Matrix) -> tuple[Terms, Terms]:
        """Of each parameter's (g, h, t), given the posterior's weights on the grid."""
        (slack_mean, slack_slopes, slack_variance), (t_mean, t_slopes, t_variance) = self._regressions
        probability = weights.sum(axis=0)
        g = (weights * self._g).sum(axis=0) / np.maximum(probability, 1e-300)  # these three are for each h
        t = t_mean - t_slopes[SLOPE] * g
        means = np.array([g, _CURVATURES[:, None] + slack_mean - slack_slopes[SLOPE] * g - slack_slopes[SKEW] * t, t])
        mean = (probability * means).sum(axis=1)

        # Four independent doubts, each with how it moves the terms: about the grid's h, g, t and the slack.
        one, zero = np.ones_like(g), np.zeros_like(g)
        with_t = np.array([zero, -slack_slopes[SKEW], one])
        with_g = np.array([one, -slack_slopes[SLOPE], zero]) - t_slopes[SLOPE] * with_t
        moves = np.array([means - mean[:, None], with_g, with_t, [zero, one, zero]])
        of_g = (weights * ((self._g - g) ** 2 + self._g_variance)).sum(axis=0)
        variances = np.array([probability, of_g, probability * t_variance, probability * slack_variance])
        return mean, np.einsum("dihp,djhp->ijp", moves * variances[:, None], moves)

    def shortfall(self) -> Matrix:
        """The mean of g²/2h at each point of the grid: the Elo by which the centre is below the best value."""
        shortfall: Matrix = (self._g**2 + self._g_variance) / (2 * _CURVATURES[:, None])
        return shortfall

    def averaged(self, prior: Matrix) -> Posterior:
        weights = self.likelihood * prior
        weights /= weights.sum(axis=(0, 1))

        # Each of these is one h's contribution to a posterior mean.
        (slack_mean, slack_slopes, _), (t_mean, t_slopes, _) = self._regressions
        probability, g = weights.sum(axis=0), (weights * self._g).sum(axis=0)
        t = probability * t_mean - t_slopes[SLOPE] * g
        slack = probability * slack_mean - slack_slopes[SLOPE] * g - slack_slopes[SKEW] * t

        h = _CURVATURES[:, None]
        slope, curvature = g.sum(axis=0), (probability * h).sum(axis=0)
        cost = (weights * ((self._g - h * (slope / curvature)) ** 2 + self._g_variance)).sum(axis=0) / h
        cubic = np.array([slope, np.maximum(curvature + slack.sum(axis=0), curvature / 2), t.sum(axis=0)])
        return Posterior(cubic, np.sqrt(cost.sum(axis=0) / cubic[CURVATURE]))


def _typical_skew(h: Matrix) -> Matrix:
    """The standard deviation of t/h. A steep parameter's loss departs from a quadratic sooner."""
    return 0.21 * h**0.3


def learned_priors(likelihood: Matrix) -> tuple[Matrix, Matrix]:
    """The unnormalised prior on (s, h): for each parameter of the first block, and for any other parameter.

    A parameter of the first block gets a prior that is learned from the block's other parameters (leave-one-out).
    """
    hyperprior = shared_hyperprior()
    evidence = hyperprior.expected(likelihood)
    log_posterior = hyperprior.log_prior + np.log(evidence).sum(axis=-1, keepdims=True)
    evidence = np.concatenate([evidence, np.ones_like(evidence[..., :1])], axis=-1)
    leave_one_out = np.exp(np.maximum(log_posterior - log_posterior.max(), -100)) / evidence
    priors = hyperprior.mixed(leave_one_out)
    return priors[..., :-1], priors[..., -1:]


@dataclass(frozen=True)
class Hyperprior:
    """The grid of hyperparameters: the median curvature, the spread of curvatures, and the starts' accuracy.

    An axis in brackets has length 1. The products are stacks of small ones, since one large product would wake BLAS's
    threads, which stall a busy server.
    """

    curvatures: Matrix  # P(h); the axes are median, (accuracy), spread and h
    distances: Matrix  # P(s | h); the axes are median, h, accuracy and s
    log_prior: Matrix  # the axes are median, accuracy, (spread) and (parameter)

    def expected(self, values: Matrix) -> Matrix:
        """The prior mean of values on (s, h, parameter), for each median, accuracy, spread and parameter."""
        return self.curvatures @ (self.distances @ values.swapaxes(0, 1)).swapaxes(1, 2)

    def mixed(self, weights: Matrix) -> Matrix:
        """The prior on (s, h, parameter), from weights for each median, accuracy, spread and parameter."""
        mixed: Matrix = (self.distances.mT @ (self.curvatures.mT @ weights).swapaxes(1, 2)).sum(axis=0)
        return mixed.swapaxes(0, 1)


@cache
def shared_hyperprior() -> Hyperprior:
    median = np.geomspace(0.005, 20, 11)[:, None, None, None]
    curvatures = _log_normal_shape(_CURVATURES, median, np.array([[0.8], [1.5], [2.4]]))
    curvatures = (1 - _IRRELEVANT_SHARE) * curvatures / curvatures.sum(axis=-1, keepdims=True) + 1e-4
    curvatures[..., 0] += _IRRELEVANT_SHARE

    # In an engine that was tuned before, the steep parameters start closest to their best values.
    distance, closeness = (axis.reshape(-1, 1) for axis in np.meshgrid(np.geomspace(0.1, 9, 9), [0, 0.35]))
    typical = distance * ((2 + _CURVATURES[:, None, None] / median) / 3) ** -closeness
    distances = _log_normal_shape(_DISTANCES, typical.clip(_DISTANCES[0], _DISTANCES[-1]), 0.4)
    distances = (1 - _OUTLIER_SHARE) * distances / distances.sum(axis=-1, keepdims=True) + _OUTLIER_SHARE / len(
        _DISTANCES
    )

    prior = _log_normal_shape(median, 0.15, 1.8) * (_log_normal_shape(distance[..., None], 2, 1.1) + 0.1)
    return Hyperprior(curvatures, distances, np.log(prior))


def _log_normal_shape(values: Matrix, median: Matrix | float, spread: Matrix | float) -> Matrix:
    """A log-normal's shape, with a peak of 1."""
    return np.exp(-((np.log(values / median) / spread) ** 2) / 2)
