"""Spall's conditions on the decay of the gains."""

from dataclasses import dataclass

from thetatune.spsa_schedule import ALPHA, GAMMA

_ROUNDING = 1e-9  # 1 and 1/6 lie exactly on the edge of one condition


@dataclass(frozen=True)
class GainCheck:
    """True if the gains converge."""

    converges: bool  # almost surely, on a smooth loss with noise of bounded variance
    asymptotically_normal: bool  # and at the rate k^−(α/2 − γ)
    problems: tuple[str, ...]  # a sentence for each condition that is not met

    def __bool__(self) -> bool:
        return self.converges


def check_gains(alpha: float = ALPHA, gamma: float = GAMMA) -> GainCheck:
    """Whether a_k = a/(k+1+A)^α and c_k = c/(k+1)^γ meet the conditions. Positive a, c and A play no part."""
    convergence = (
        (alpha > 0, "alpha must be above 0, or the steps never shrink."),
        (alpha <= 1, "alpha must be at most 1, or Σ a_k is finite and the search can stall short of the minimum."),
        (gamma > 0, "gamma must be above 0, or the probes never narrow and their bias stays."),
        (
            alpha - gamma > 0.5 + _ROUNDING,
            "alpha − gamma must be above 1/2, or Σ (a_k/c_k)² is infinite and noise stays.",
        ),
    )
    normality = (
        (alpha > 2 * gamma, "For asymptotic normality, alpha must be above 2·gamma."),
        (alpha <= 6 * gamma + _ROUNDING, "For asymptotic normality, alpha must be at most 6·gamma."),
    )
    problems = tuple(problem for met, problem in convergence + normality if not met)
    return GainCheck(all(met for met, _ in convergence), not problems, problems)
