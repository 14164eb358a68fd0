"""The simultaneous-perturbation estimate of a gradient."""

import numpy as np

from thetatune.arrays import Matrix

_NARROWEST = 1e-150  # dividing by less could overflow


def simultaneous_gradient(half_difference: float | Matrix, width: Matrix, delta: Matrix) -> Matrix:
    """(y₊ − y₋)/2 over c·Δ, for y± measured at θ ± c·Δ with Δ = ±1. A parameter of width 0 gets 0.

    Engine tuners use a pair's `match` as the half difference, and let the step size a_k absorb the constant factor.
    """
    return half_difference * delta / np.where(width > _NARROWEST, width, np.inf)  # 1/Δ = Δ
