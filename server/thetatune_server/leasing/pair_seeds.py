"""The seeds that a referee is given. No two pairs of a run share one, and each fits a signed 32-bit integer."""

import numpy as np

from thetatune import seeded_random
from thetatune.arrays import Integers
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs.pair_set import PairSet

_SEEDS = 2**31
_ODD_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39)


def pair_seeds(run_seed: int, pair_set: PairSet, ks: Integers) -> list[int]:
    """The tune's pairs take the even numbers, and its verifications and its check half of the odd ones each."""
    if not isinstance(pair_set, Verification):
        numbers = 2 * ks
    else:
        numbers = 4 * ks + 3 if pair_set.is_check else 4 * (pair_set.first_opening + ks) + 1
    # Each step is one-to-one. They mix the bits, since neighbouring seeds give simple generators similar streams.
    keys = seeded_random.uniforms("pair seeds", run_seed, np.zeros(1, np.int64), len(_ODD_MULTIPLIERS))[0]
    for key, multiplier in zip(keys, _ODD_MULTIPLIERS, strict=True):
        numbers = (numbers + int(key * _SEEDS)) % _SEEDS * multiplier % _SEEDS
        numbers ^= numbers >> 15
    return [int(number) for number in numbers]
