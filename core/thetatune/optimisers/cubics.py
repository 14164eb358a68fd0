"""Each parameter's loss in Elo as a cubic about a point: g·u + h·u²/2 + t·u³/6, at a distance u from it.

Arrays have the terms in their first axis and the parameters in their last.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from thetatune.arrays import Matrix, Vector

Terms: TypeAlias = NDArray[np.float64]
SLOPE, CURVATURE, SKEW = range(3)  # g, h and t


def differences(plus: Matrix, minus: Matrix) -> Terms:
    """What each term is multiplied by in loss(plus) − loss(minus), for each pair."""
    gap, total = plus - minus, plus + minus
    return np.array([gap, gap * total / 2, gap * (total**2 - plus * minus) / 6])


def product(matrices: Terms, terms: Terms) -> Terms:
    """Each parameter's 3 × 3 matrix times its own three terms."""
    products: Terms = (matrices * terms).sum(axis=1)
    return products


def shifted_cubic(cubic: Terms, shift: Vector) -> Terms:
    """The same curve, about a point `shift` further on."""
    g, h, t = cubic
    return np.array([g + h * shift + t * shift**2 / 2, h + t * shift, t])


def shifted_sums(sums: Terms, shift: Vector) -> Terms:
    """Sums that are linear in `differences`, as they would be about a point `shift` further on."""
    g, h, t = sums
    return np.array([g, h - g * shift, t - h * shift + g * shift**2 / 2])


def shifted_gram(gram: Terms, shift: Vector) -> Terms:
    """The same for sums of products of two `differences`."""
    return shifted_sums(shifted_sums(gram, shift).swapaxes(0, 1), shift)
