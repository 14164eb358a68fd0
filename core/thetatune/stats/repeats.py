"""Repeated pairs. Without a clock, a deterministic engine plays the same games from the same opening every time."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from thetatune.arrays import Mask
from thetatune.stats.match import FEWEST_PAIRS


def pair_key(opening: str, scores: Sequence[float], digest: str | None) -> int:
    """A signed 64-bit number that two pairs share if one repeats the other.

    `digest` is a hash of their moves. Without one, equal scores from the same opening are taken for a repeat.
    """
    text = f"{opening}\n{scores[0]:g} {scores[1]:g}\n{digest or ''}"
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little", signed=True)


def repeats_at_end(new: Mask, before: int = 0) -> int:
    """The repeats in a row after these pairs, if there were so many `before` them."""
    return int(np.argmax(new[::-1])) if new.any() else before + len(new)


def only_repeats_remain(repeats_in_a_row: int, openings: int) -> bool:
    """Whether a whole pass through the book, and then some, has brought no new pair."""
    return repeats_in_a_row >= openings + FEWEST_PAIRS


def describe_early_end(openings: int) -> str:
    return (
        f"Every pair now repeats an earlier one move for move, so the book's {openings:,} openings can show no more. "
        "Use a larger book, or a limit with a clock."
    )


def describe_recount(repeats: int) -> str:
    """For an SPRT that ended with pairs to spare, though new ones were still coming. Only release 0.1.0 did that."""
    return (
        f"Release 0.1.0 ended it at a bound, but counted {repeats:,} pairs that repeated earlier ones. The upgrade "
        "recounted it without them. Verify again with a larger book, or a limit with a clock."
    )
