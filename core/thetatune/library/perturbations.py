"""Draw the perturbations Δ: random ±1 by default, or from the user's distribution."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from thetatune.arrays import Vector
from thetatune.library.outcome import OptionError

# called with a generator and the number of entries to draw
Distribution: TypeAlias = Callable[[np.random.Generator, int], Vector]

_BLOCK = 16_384  # signs drawn at once
_SAMPLE = 8_192  # the entries drawn to check a user's distribution
# As a share of the median size. A normal distribution puts 44 entries of the sample this close to 0, and a uniform one
# 41.
_NEAR_ZERO = 0.01
_WHY_NOT_NEAR_ZERO = (
    "The gradient estimate divides by Δ, so its inverse moments must be finite, and those of uniform and normal "
    "distributions are infinite. Use the default ±1, or a distribution that keeps away from 0."
)


def checked_distribution(given: object) -> Distribution | None:
    """The user's distribution, or None for ±1."""
    name = given.lower() if isinstance(given, str) else None
    if given is None or name in ("bernoulli", "rademacher"):
        return None
    if name in ("uniform", "normal", "gaussian"):
        raise OptionError(f"perturbation: {given} can't be used. {_WHY_NOT_NEAR_ZERO}")
    if not callable(given):
        raise OptionError(f'perturbation: give "bernoulli" or a function of (rng, size), not {given!r}.')
    return given


def directions(
    distribution: Distribution | None, size: int, rng: np.random.Generator
) -> Iterator[tuple[Vector, Vector]]:
    """An endless stream of Δ and 1/Δ."""
    if distribution is None:
        return _signs(size, rng)
    sample = np.concatenate([_drawn(distribution, size, rng) for _ in range(-(-_SAMPLE // size))])
    if np.abs(sample).min() < _NEAR_ZERO * np.median(np.abs(sample)):
        raise OptionError(f"perturbation: its draws come arbitrarily close to 0. {_WHY_NOT_NEAR_ZERO}")
    if abs(np.sign(sample).sum()) > 6 * len(sample) ** 0.5:
        raise OptionError("perturbation: its draws are not symmetric about 0, which would bias the gradient.")
    return _draws(distribution, size, rng)


def orthogonal(
    signs: Iterator[tuple[Vector, Vector]], count: int, rng: np.random.Generator
) -> Iterator[tuple[Vector, Vector]]:
    """Δ's in batches, each one random Δ times rows of a Hadamard matrix.

    Every Δ is still a fair ±1. In a batch's average, most of what one parameter's slope adds to another's cancels:
    all of it, if `count` is a power of two and no less than the number of parameters.
    """
    for base, _ in signs:
        columns = np.argsort(rng.bit_generator.random_raw(len(base)))
        for row in range(count):
            delta = np.where(np.bitwise_count(columns & row) & 1, -base, base)
            yield delta, delta


def _signs(size: int, rng: np.random.Generator) -> Iterator[tuple[Vector, Vector]]:
    """From the generator's raw bits, which numpy keeps the same from version to version."""
    rows = max(_BLOCK // size, 1)
    while True:
        words = np.asarray(rng.bit_generator.random_raw(-(-rows * size // 64)), "<u8")
        bits = np.unpackbits(words.view(np.uint8), count=rows * size).view(np.int8)
        for delta in (bits + bits - 1).astype(np.float64).reshape(rows, size):
            yield delta, delta


def _draws(distribution: Distribution, size: int, rng: np.random.Generator) -> Iterator[tuple[Vector, Vector]]:
    while True:
        delta = _drawn(distribution, size, rng)
        yield delta, 1 / delta


def _drawn(distribution: Distribution, size: int, rng: np.random.Generator) -> Vector:
    try:
        delta = np.asarray(distribution(rng, size), np.float64)
    except TypeError as error:  # such as from np.random.normal
        raise OptionError(
            f"perturbation: give a function of (rng, size) that returns numbers. {_WHY_NOT_NEAR_ZERO}"
        ) from error
    if delta.shape != (size,) or not np.isfinite(delta).all():
        raise OptionError(f"perturbation: it must return {size} finite numbers, one for each parameter.")
    if not delta.all():
        raise OptionError(f"perturbation: it drew a 0. {_WHY_NOT_NEAR_ZERO}")
    return delta
