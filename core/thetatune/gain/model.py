"""The posterior of the gain, under the cubics and the prior that `adaptive` uses."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from thetatune.arrays import Matrix, Vector
from thetatune.gain.curves import Curves
from thetatune.gain.evidence import Evidence
from thetatune.optimisers import cubics
from thetatune.optimisers.base import MATCH_PER_ELO
from thetatune.optimisers.cubics import Terms
from thetatune.optimisers.posterior import fits_in_blocks, shared_hyperprior

_NEGLIGIBLE = 1e-6  # the posterior probability below which a set of hyperparameters is left out
_CLEAR_GAIN = 2.5  # in standard deviations
_LARGEST_PRODUCT = 250_000  # multiplications that OpenBLAS does in one thread


@dataclass(frozen=True)
class GainPosterior:
    """In Elo. It is only as right as the cubics are, so `estimate.py` takes the gain's size from check games."""

    gains: Vector  # the mean, for each parameter
    deviation: float  # of their sum
    shortfalls: Vector  # the mean of what each parameter has still to gain
    cubic: Terms  # the mean, about θ
    gram: Terms  # the normal equations about θ, scaled to unit noise
    moments: Terms
    curves: Curves

    @property
    def elo(self) -> float:
        return float(self.gains.sum())

    @property
    def finds_gain(self) -> bool:
        return self.elo > _CLEAR_GAIN * self.deviation


def gain_posterior(evidence: Evidence, position: Vector) -> GainPosterior:
    """The gain of a θ that is `position` units from the start.

    θ was chosen from these same results. A posterior needs no correction for that: its prior discounts lucky slopes.
    """
    size, precision = len(position), MATCH_PER_ELO**2 / evidence.noise
    priors, log_hyperprior = _priors()
    gram = cubics.shifted_gram(evidence.gram, position) * precision
    moments = cubics.shifted_sums(evidence.moments, position) * precision
    to_start = cubics.differences(-position, np.zeros(size))
    gains, shortfalls, cubic, variance = np.empty(size), np.empty(size), np.empty((3, size)), 0.0
    means, covariance = np.empty((3, size)), np.empty((3, 3, size))
    for number, (block, fits) in enumerate(fits_in_blocks(gram, moments, position)):
        mean, spread = fits.combination(to_start[:, block])
        if number == 0:
            likelihoods = _product(priors, fits.likelihood)
            log_posterior = log_hyperprior + np.log(likelihoods).sum(axis=1, keepdims=True)
            posterior = np.exp(np.maximum(log_posterior - log_posterior.max(), -100))
            posterior /= posterior.sum()
            likely = posterior[:, 0] > _NEGLIGIBLE
            priors, posterior, likelihoods = priors[likely], posterior[likely], likelihoods[likely]
            prior = _product(priors.T, posterior / likelihoods).reshape(fits.likelihood.shape)
            # Doubt about the prior moves all the parameters' gains together, which adds covariances to their variances.
            given = _product(priors, fits.likelihood * mean) / likelihoods
            given -= (posterior * given).sum(axis=0)
            covariances = posterior[:, 0] * (given.sum(axis=1) ** 2 - (given**2).sum(axis=1))
            variance += float(covariances.sum()) * (size / len(block)) ** 2
        elif number == 1:
            prior = _product(priors.T, posterior).reshape(*fits.likelihood.shape[:2], 1)
        weights = fits.likelihood * prior
        weights /= weights.sum(axis=(0, 1))
        gains[block] = (weights * mean).sum(axis=(0, 1))
        variance += float((weights * ((mean - gains[block]) ** 2 + spread)).sum())
        shortfalls[block] = (weights * fits.shortfall()).sum(axis=(0, 1))
        cubic[:, block] = fits.averaged(prior).cubic
        means[:, block], covariance[..., block] = fits.mean_and_covariance(weights)
    curves = Curves(position, means, covariance, evidence.probed)
    return GainPosterior(gains, math.sqrt(max(variance, 0)), shortfalls, cubic, gram, moments, curves)


@cache
def _priors() -> tuple[Matrix, Matrix]:
    """A row for each set of hyperparameters: its prior on the grid of (s, h), and the log of its own probability."""
    hyperprior = shared_hyperprior()
    priors = np.einsum("mhas,mrh->marsh", hyperprior.distances, hyperprior.curvatures[:, 0])
    log_hyperprior = np.broadcast_to(hyperprior.log_prior, (*priors.shape[:3], 1)).reshape(-1, 1)
    return priors.reshape(len(log_hyperprior), -1), log_hyperprior


def _product(left: Matrix, right: Matrix) -> Matrix:
    """A matrix product in tiles, since a large one would wake BLAS's threads, which stall a busy server."""
    right = right.reshape(left.shape[1], -1)
    product, side = np.empty((len(left), right.shape[1])), math.isqrt(_LARGEST_PRODUCT // len(right))
    for row in range(0, len(left), side):
        for column in range(0, right.shape[1], side):
            rows, columns = slice(row, row + side), slice(column, column + side)
            np.matmul(left[rows], right[:, columns], out=product[rows, columns])
    return product
