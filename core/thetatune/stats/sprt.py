"""The sequential probability ratio test on pentanomial counts.

Each hypothesis fixes one statistic of a pair's score: its mean (logistic Elo), or its mean over its standard deviation
(normalised Elo). The likelihood ratio compares the likeliest distribution under each hypothesis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from thetatune.stats.match import EMPTY_COUNT, FEWEST_PAIRS, PAIR_SCORES

_T_PER_NORMALISED_ELO = math.sqrt(2) * math.log(10) / 800  # √2: the unit is defined for a game, and a pair has two
_MAX_ROUNDS = 200


@dataclass(frozen=True)
class Sprt:
    """A test of H0, "the gain is elo0", against H1, "the gain is elo1"."""

    elo0: float
    elo1: float
    alpha: float = 0.05  # the chance of accepting H1 when H0 holds
    beta: float = 0.05  # the chance of accepting H0 when H1 holds
    model: Literal["normalized", "logistic"] = "normalized"

    @property
    def lower(self) -> float:
        return math.log(self.beta) - math.log1p(-self.alpha)

    @property
    def upper(self) -> float:
        return math.log1p(-self.beta) - math.log(self.alpha)

    def llr(self, pentanomial: Sequence[int], ratios: Sequence[float] = ()) -> float:
        """The logarithm of the likelihood of H1 over that of H0. `ratios` are its `log_ratios`, if they are known."""
        if not any(pentanomial):
            return 0.0
        ratios = ratios or self.log_ratios(pentanomial)
        return sum((count or EMPTY_COUNT) * ratio for count, ratio in zip(pentanomial, ratios, strict=True))

    def log_ratios(self, pentanomial: Sequence[int]) -> list[float]:
        """What one pair of each score adds to the LLR. They change slowly with the counts, and take a root search."""
        counts = [count or EMPTY_COUNT for count in pentanomial]
        pairs = sum(counts)
        shares = [count / pairs for count in counts]
        fit = _fit_logistic if self.model == "logistic" else _fit_normalised
        return [math.log(p1 / p0) for p0, p1 in zip(fit(shares, self.elo0), fit(shares, self.elo1), strict=True)]

    def decision(self, llr: float, pairs: int) -> Literal["H0", "H1"] | None:
        """The error rates are asymptotic, so no test ends on a few pairs."""
        if pairs < FEWEST_PAIRS or self.lower < llr < self.upper:
            return None
        return "H1" if llr >= self.upper else "H0"

    def expected_pairs_left(self, llr: float, pentanomial: Sequence[int]) -> int | None:
        """Wald's mean time for the ratio to reach a bound, if it drifts on as it has. None on too few pairs."""
        pairs = sum(pentanomial)
        if pairs < FEWEST_PAIRS or not self.lower < llr < self.upper:
            return None
        shares = [(count or EMPTY_COUNT) / pairs for count in pentanomial]
        steps = self.log_ratios(pentanomial)
        drift = llr / pairs
        variance = max(sum(share * (step - drift) ** 2 for share, step in zip(shares, steps, strict=True)), 1e-300)
        # The distances to the bound that it drifts towards, and to the other.
        ahead, behind = (self.upper - llr, llr - self.lower) if drift > 0 else (llr - self.lower, self.upper - llr)
        rate = 2 * abs(drift) / variance
        if rate * (ahead + behind) < 1e-6:
            return math.ceil(ahead * behind / variance)
        chance_ahead = math.expm1(-rate * behind) / math.expm1(-rate * (ahead + behind))
        return math.ceil((chance_ahead * ahead - (1 - chance_ahead) * behind) / abs(drift))


def _fit_logistic(shares: list[float], elo: float) -> list[float]:
    mean = 1 / (1 + 10 ** (-elo / 400))
    return _likeliest(shares, [score - mean for score in PAIR_SCORES])


def _fit_normalised(shares: list[float], elo: float) -> list[float]:
    t = elo * _T_PER_NORMALISED_ELO
    deviations = [1 / (2 * math.hypot(1, t))]  # the widest that t allows
    if abs(t) > 0.5:  # then there can be a second peak, where nearly all pairs score 1.5, or 0.5
        deviations.append(0.25 / abs(t))
    fits = [_fit_t_value(shares, t, deviation) for deviation in deviations]
    return max(fits, key=lambda fit: sum(share * math.log(p) for share, p in zip(shares, fit, strict=True)))


def _fit_t_value(shares: list[float], t: float, deviation: float) -> list[float]:
    """The constraint μ − ½ = t·σ isn't linear in the distribution, so fit to its tangent until the fit converges."""
    mean = 0.5 + t * deviation
    for _ in range(_MAX_ROUNDS):
        tangent = [x - 0.5 - t * (deviation + (x - mean) ** 2 / deviation) / 2 for x in PAIR_SCORES]
        fit = _likeliest(shares, tangent)
        last_mean, last_deviation = mean, deviation
        mean = sum(p * x for p, x in zip(fit, PAIR_SCORES, strict=True))
        deviation = math.sqrt(sum(p * (x - mean) ** 2 for p, x in zip(fit, PAIR_SCORES, strict=True)))
        if abs(mean - last_mean) + abs(deviation - last_deviation) < 1e-7 * deviation:
            break
    return fit


def _likeliest(shares: list[float], values: list[float]) -> list[float]:
    """The distribution under which `shares` are likeliest, among those that give `values` a mean of 0.

    It is share / (1 + λ·value), for the one Lagrange multiplier λ that leaves every term positive.
    """
    low, high, multiplier = -1 / max(values), -1 / min(values), 0.0
    for _ in range(_MAX_ROUNDS):
        mean = slope = 0.0
        for share, value in zip(shares, values, strict=True):
            term = value / (1 + multiplier * value)
            mean += share * term
            slope += share * term * term
        if abs(mean) < 1e-13 or high - low < 1e-14 * abs(multiplier):
            break
        low, high = (multiplier, high) if mean > 0 else (low, multiplier)
        newton = multiplier + mean / slope
        multiplier = newton if low < newton < high else (low + high) / 2
    return [share / (1 + multiplier * value) for share, value in zip(shares, values, strict=True)]
