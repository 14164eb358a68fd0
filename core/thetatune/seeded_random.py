"""Random numbers from SHAKE-128 of "purpose:seed:k".

A library's generator could change between versions, and a ledger must always replay to the same values.
"""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import shake_128

import numpy as np
from numpy.typing import NDArray

from thetatune.arrays import Integers, Matrix

_SIGN_OF_BIT = np.array([-1.0, 1.0])


def _hashed(purpose: str, seed: int, ks: Sequence[int], length: int) -> NDArray[np.uint8]:
    prefix = f"{purpose}:{seed}:".encode()
    digests = b"".join([shake_128(b"%b%d" % (prefix, k)).digest(length) for k in ks])
    return np.frombuffer(digests, np.uint8).reshape(len(ks), length)


@lru_cache(1)
def _sign_bits(purpose: str, seed: int, ks: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """A report's Δ is wanted three times in a row: by the optimiser, the estimate of the gain and the audit."""
    return _hashed(purpose, seed, ks, length)


def signs(purpose: str, seed: int, ks: Integers, size: int) -> Matrix:
    """A row of ±1 for each k: the digest's bits, highest first, with 1 as +1."""
    bits = np.unpackbits(_sign_bits(purpose, seed, tuple(ks.tolist()), (size + 7) // 8), axis=1, count=size)
    return _SIGN_OF_BIT.take(bits)


def uniforms(purpose: str, seed: int, ks: Integers, size: int) -> Matrix:
    """A row from [0, 1) for each k: the digest's little-endian 32-bit words over 2³²."""
    fractions: Matrix = _hashed(purpose, seed, ks.tolist(), 4 * size).view("<u4") / 2.0**32
    return fractions
