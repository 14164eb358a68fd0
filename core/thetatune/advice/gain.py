"""Advice from a tune's estimated gain: whether to play on, and which parameters to drop.

`python -m benchmarks.statistics.calibration gain` measures how often each item is right.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from thetatune.advice.tuning import NEARLY_DONE, name_list
from thetatune.arrays import Mask
from thetatune.gain.attribution import UNSEEN_HOLD, clock_parameters
from thetatune.gain.estimate import GainEstimate
from thetatune.parameters import Space
from thetatune.protocol.game_settings import Limit, at_limit
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind

FEWEST_PAIRS = 500  # before this, the estimate of what is left to gain is mostly the prior's
_TIMID_SHORTFALL = 2.0  # in multiples of the gain
_BOLDEST_FACTOR = 5
_CLOCK_NAMES_SHOWN = 12


@dataclass(frozen=True)
class _Pace:
    """How an algorithm turns a shortfall into gain. The figures are fitted to the simulator."""

    rising_shortfall: float  # from this multiple of the gain on, the gain is sure enough to rise
    most_added: float  # the share of the gain that as many pairs again add, when the shortfall is vast
    least_forecast: float  # in Elo; a smaller rise is too often lost in the algorithm's own jumps


# `adaptive` has none: its refits move θ by about as much as a doubling adds, so no forecast was right 9 times in 10.
_PACES = {"spsa": _Pace(2.0, 0.42, 0), "rspsa": _Pace(2.0, 0.8, 5)}


def gain_to_come(gain: GainEstimate, algorithm: str) -> float | None:
    """The Elo that as many pairs again should add, if the gain is still rising."""
    pace = _PACES.get(algorithm)
    if pace is None or gain.low <= 0 or gain.shortfall < pace.rising_shortfall * gain.elo:
        return None
    forecast = pace.most_added * gain.elo * gain.shortfall / (gain.shortfall + 1.5 * gain.elo)
    return forecast if forecast >= pace.least_forecast else None


def bolder_factor(gain: GainEstimate, algorithm: str, pairs_planned: int) -> int | None:
    """The factor for each r_end, if spsa's steps are too small to reach the best values within the run."""
    late = 2 * gain.pairs >= pairs_planned
    if algorithm != "spsa" or not late or gain.low <= 0 or gain.shortfall < _TIMID_SHORTFALL * gain.elo:
        return None
    return min(round(1 + gain.shortfall / gain.elo), _BOLDEST_FACTOR)


def advise_on_gain(
    gain: GainEstimate, algorithm: str, limit: Limit | None, pairs_planned: int, playing: bool
) -> Iterator[Advice]:
    """`playing` is whether the tune has pairs left to play."""
    if gain.pairs < FEWEST_PAIRS:
        return
    so_far = f"an estimated {_elo(gain.elo)} Elo ({_elo(gain.low)} to {_elo(gain.high)}){at_limit(limit)}"
    if gain.high < 0:
        remedy = {"spsa": "Start again with smaller c_end and r_end, or with adaptive", "rspsa": "Try adaptive"}
        text = (
            f"The values are weaker than the start, by {so_far}. {'Stop the run. ' if playing else ''}"
            f"{remedy.get(algorithm, 'Keep the start values')}."
        )
        yield Advice(kind=AdviceKind.GAIN_FALLING, text=text, urgent=playing)
    elif gain.levelled and playing:
        text = (
            f"The gain has levelled off, at {so_far}. Another {gain.pairs:,} pairs should add less than a tenth "
            "to it, so you can stop the run and verify."
        )
        yield Advice(kind=AdviceKind.GAIN_LEVEL, text=text, action=AdviceAction.VERIFY)
    elif (more := gain_to_come(gain, algorithm)) is not None:
        ending = not playing or gain.pairs >= NEARLY_DONE * pairs_planned
        text = (
            f"The gain is still rising, from {so_far}. Another {gain.pairs:,} pairs should add about "
            f"{_elo(more).lstrip('+')} Elo, so {'extend the run' if ending else 'let it play on'}."
        )
        yield Advice(kind=AdviceKind.GAIN_RISING, text=text, action=AdviceAction.EXTEND if ending else None)
    if factor := bolder_factor(gain, algorithm, pairs_planned):
        text = (
            f"The steps are too timid: after {gain.pairs:,} pairs, the run has found about "
            f"{gain.elo / (gain.elo + gain.shortfall):.0%} of the Elo that seems to be there. "
            f"Tune with each r_end multiplied by {factor}, or with adaptive."
        )
        yield Advice(kind=AdviceKind.TIMID_GAINS, text=text)


def advise_on_unseen(space: Space, unseen: Mask, limit: Limit | None) -> Iterator[Advice]:
    clock = unseen & clock_parameters(space) & (limit is not None and limit.tc is None)
    found = []
    if clock.any():
        names = name_list(space, np.flatnonzero(clock), _CLOCK_NAMES_SHOWN)
        found.append(
            f"Games{at_limit(limit)} have no clock, and these look like time management by their names: {names}."
        )
    if (others := unseen & ~clock).any():
        held = "it has none, but it holds" if others.sum() == 1 else "they have none, but together they hold"
        found.append(
            f"The games{at_limit(limit)} show no effect of {name_list(space, np.flatnonzero(others))}. "
            f"That doesn't prove that {held} "
            f"an estimated {UNSEEN_HOLD:.0%} or less of the Elo at stake."
        )
    if found:
        them = "it" if unseen.sum() == 1 else "them"
        text = f"{' '.join(found)} The next tune{' at this limit' if limit else ''} can drop {them}."
        yield Advice(kind=AdviceKind.UNSEEN, text=text, action=AdviceAction.FORK)


def _elo(elo: float) -> str:
    return f"{elo:+z.{0 if abs(elo) >= 10 else 1}f}"
