"""How many pairs an SPRT may have out at once.

Those that are out when it decides are wasted. And short games come back first, so the more pairs are out, the more the
results that it decides on lean towards short games.
"""

from functools import lru_cache

from thetatune.stats.sprt import Sprt

OVERSHOOT = 0.25  # of its length
_USUAL_PENTANOMIAL = (2, 20, 56, 20, 2)


def sprt_pairs_out(test: Sprt, pairs_done: int) -> int:
    """The length is its longest mean length, or the pairs that it has played once it has outrun that."""
    return int(OVERSHOOT * max(_longest_mean_length(test), pairs_done))


@lru_cache(256)
def _longest_mean_length(test: Sprt) -> int:
    """That is when the truth lies between its hypotheses, so that the ratio has no drift."""
    return test.expected_pairs_left(0.0, _USUAL_PENTANOMIAL) or 0
