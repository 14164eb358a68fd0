"""Which changes cause faults.

A change's side is drawn at random. So if it has nothing to do with the faults, the side at fault has it on as often as
off, whatever else causes them.
"""

import math

import numpy as np

from thetatune.arrays import Integers, Mask

FALSE_BLAME = 0.001  # the chance that a screen ever blames a change wrongly
# How often the side at fault may have a culprit on. It is less than always if there are other causes too.
_SHARES = np.array([0.65, 0.85, 0.999])


def is_to_blame(on: Integers, off: Integers) -> Mask:
    """From the pairs in which only one side had faults, counted by whether that side had the change on.

    The likelihood ratio against a fair coin is a martingale, so by Ville's inequality it may be tested at any time.
    """
    log_ratios = np.outer(on, np.log(2 * _SHARES)) + np.outer(off, np.log(2 - 2 * _SHARES))
    blamed: Mask = np.logaddexp.reduce(log_ratios, axis=1) > math.log(len(_SHARES) * len(on) / FALSE_BLAME)
    return blamed
