"""The posterior of the gain, under the cubics and the prior that `adaptive` uses."""

import math
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Vector
from thetatune.gain.evidence import Evidence
from thetatune.optimisers import cubics
from thetatune.optimisers.base import MATCH_PER_ELO
from thetatune.optimisers.cubics import Terms
from thetatune.optimisers.posterior import fits_in_blocks, shared_hyperprior


@dataclass(frozen=True)
class GainPosterior:
    """In Elo. It is only as right as the cubics are; `estimate.py` allows for that."""

    gains: Vector  # the mean, for each parameter
    deviation: float  # of their sum
    shortfalls: Vector  # the mean of what each parameter has still to gain
    cubic: Terms  # the mean, about θ
    gram: Terms  # the normal equations about θ, scaled to unit noise
    moments: Terms


def gain_posterior(evidence: Evidence, position: Vector) -> GainPosterior:
    """The gain of a θ that is `position` units from the start.

    θ was chosen from these same results. A posterior needs no correction for that: its prior discounts lucky slopes.
    """
    size, precision, hyperprior = len(position), MATCH_PER_ELO**2 / evidence.noise, shared_hyperprior()
    gram = cubics.shifted_gram(evidence.gram, position) * precision
    moments = cubics.shifted_sums(evidence.moments, position) * precision
    to_start = cubics.differences(-position, np.zeros(size))
    gains, shortfalls, cubic, variance = np.empty(size), np.empty(size), np.empty((3, size)), 0.0
    for number, (block, fits) in enumerate(fits_in_blocks(gram, moments, position)):
        mean, spread = fits.combination(to_start[:, block])
        if number == 0:
            likelihoods = hyperprior.expected(fits.likelihood)
            log_posterior = hyperprior.log_prior + np.log(likelihoods).sum(axis=-1, keepdims=True)
            posterior = np.exp(np.maximum(log_posterior - log_posterior.max(), -100))
            posterior /= posterior.sum()
            prior = hyperprior.mixed(posterior / likelihoods)
            # Doubt about the prior moves all the parameters' gains together, which adds covariances to their variances.
            given = hyperprior.expected(fits.likelihood * mean) / likelihoods
            given -= (posterior * given).sum(axis=(0, 1, 2))
            covariances = posterior[..., 0] * (given.sum(axis=-1) ** 2 - (given**2).sum(axis=-1))
            variance += float(covariances.sum()) * (size / len(block)) ** 2
        elif number == 1:
            prior = hyperprior.mixed(posterior)
        weights = fits.likelihood * prior
        weights /= weights.sum(axis=(0, 1))
        gains[block] = (weights * mean).sum(axis=(0, 1))
        variance += float((weights * ((mean - gains[block]) ** 2 + spread)).sum())
        shortfalls[block] = (weights * fits.shortfall()).sum(axis=(0, 1))
        cubic[:, block] = fits.averaged(prior).cubic
    return GainPosterior(gains, math.sqrt(max(variance, 0)), shortfalls, cubic, gram, moments)
