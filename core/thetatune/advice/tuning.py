"""Advice from a tune's own games: bounds, whether the values have moved, and whether the gain is still rising.

`python -m benchmarks.statistics.calibration gain` measures how often each item on the gain is right.
"""

import math
from collections.abc import Iterator

import numpy as np

from thetatune.advice.run import advise_on_faults
from thetatune.arrays import Integers, Mask, Vector
from thetatune.gain.attribution import UNSEEN_HOLD, clock_parameters
from thetatune.gain.estimate import GainEstimate
from thetatune.optimisers import OPTIMISERS
from thetatune.optimisers.base import MATCH_PER_ELO
from thetatune.parameters import Space
from thetatune.protocol.game_settings import Limit, at_limit
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind
from thetatune.stats.match import Z_95, Tally
from thetatune.stats.signal import Assessment, Snapshot
from thetatune.stats.verdicts import Verdict

NAMES_SHOWN = 3
NEARLY_ALL_LEVEL = 0.97  # of the pairs
MIN_PAIRS_FOR_LEVEL = 200
MIN_PAIRS_FOR_NO_MOVEMENT = 2000  # before this, even good probes seldom show anything
NEAR_BEST_Z = -2.5
NEARLY_DONE = 0.8  # of the pairs planned
FEWEST_PAIRS = 500  # before this, the estimate of what is left to gain is mostly the prior's
MATURE_GAIN = 5  # in Elo: about what real tunes of mature engines gain
_SMALL_GAIN = 4 * MATURE_GAIN
_PAIRS_FOR_MODEL = 5000  # in a shorter run, the model alone can miss a large gain
_Z_POWER = 0.84  # the normal quantile of four times in five
_TIMID_SHORTFALL = 2.0  # in multiples of the gain
_BOLDEST_FACTOR = 5
_CLOCK_NAMES_SHOWN = 12
_AFTER_TIME_LOSSES = (
    ", so the tune also rewards moving fast. "
    "Play fewer games at once, raise the engine's move overhead, or use a longer time control."
)
_AFTER_OTHER_FAULTS = ". Check that the engine can play with every value within the bounds."


def advise_on_tuning(
    space: Space,
    now: Snapshot,
    assessment: Assessment,
    width: Vector,
    tally: Tally,
    pairs_planned: int,
    algorithm: str,
    gain: GainEstimate | None = None,
) -> list[Advice]:
    """At most one item of each kind, with faults first. `width` has the present probe width of each parameter."""
    verdicts = np.array(assessment.verdicts, object)
    advice = list(advise_on_faults(tally, _AFTER_TIME_LOSSES, _AFTER_OTHER_FAULTS))
    advice += _on_bounds(space, now, verdicts == Verdict.AT_BOUND)
    moving = verdicts == Verdict.MOVING
    if moving.any() and now.pairs >= NEARLY_DONE * pairs_planned and not (gain and (gain.levelled or gain.high < 0)):
        text = f"Still moving near the run's end: {_furthest_moved(space, now, moving)}. Extend the run."
        advice.append(Advice(kind=AdviceKind.EXTEND, text=text, action=AdviceAction.EXTEND))
    has_gained = gain is not None and gain.low > 0
    if np.isin(verdicts, [Verdict.NO_EVIDENCE, Verdict.HELD]).all() and not space.held.all() and not has_gained:
        advice.extend(_on_no_movement(space, now, width, tally, pairs_planned, algorithm))
    return advice


def _on_bounds(space: Space, now: Snapshot, pressed: Mask) -> Iterator[Advice]:
    at_max = space.high - now.theta < now.theta - space.low
    for kind, bound, chosen, verb in (
        (AdviceKind.WIDEN_MAX, "max", pressed & at_max, "Raise"),
        (AdviceKind.WIDEN_MIN, "min", pressed & ~at_max, "Lower"),
    ):
        if chosen.any():
            yield Advice(
                kind=kind,
                action=AdviceAction.FORK,
                text=f"Pressed against the {bound}: {_furthest_moved(space, now, chosen)}. "
                f"{verb} that bound in a fork of the run, if the engine allows it.",
            )


def _on_no_movement(
    space: Space, now: Snapshot, width: Vector, tally: Tally, pairs_planned: int, algorithm: str
) -> Iterator[Advice]:
    """No single parameter has moved beyond chance. The parameters taken together may still show why."""
    level = tally.pentanomial[2]
    if tally.pairs >= MIN_PAIRS_FOR_LEVEL and level >= NEARLY_ALL_LEVEL * tally.pairs:
        yield Advice(
            kind=AdviceKind.LEVEL_PAIRS,
            urgent=True,
            text=f"{level:,} of {tally.pairs:,} pairs ended level, so the two sides play alike. "
            "Check that the engine uses these options, then raise c_end or choose a less drawn book.",
        )
        return
    measurable = now.chance > 0
    if now.pairs < max(MIN_PAIRS_FOR_NO_MOVEMENT, pairs_planned / 2) or not measurable.any():
        return
    z_score = spread_z_score(space, now)
    if z_score > 3:
        yield Advice(
            kind=AdviceKind.EXTEND,
            action=AdviceAction.EXTEND,
            text="No parameter stands out yet, but together they have moved further than chance would take them. "
            "Extend the run.",
        )
    elif z_score < NEAR_BEST_Z and OPTIMISERS[algorithm].RANDOM_WALK:
        yield Advice(
            kind=AdviceKind.NEAR_BEST,
            action=AdviceAction.VERIFY,
            text="The parameters have stayed closer to their starts than chance would leave them, "
            "so the starts are probably near their best. Verify before keeping any change.",
        )
    elif z_score >= NEAR_BEST_Z and OPTIMISERS[algorithm].PROBES_FOLLOW_C_END:
        share = float(np.median(width[measurable] / np.maximum(space.high - space.low, width)[measurable]))
        if share < 0.15:
            yield Advice(
                kind=AdviceKind.NARROW_PROBES,
                action=AdviceAction.FORK,
                text=f"After {now.pairs:,} pairs the values wander as if none mattered. Probes of {share:.1%} of the "
                "range may be too narrow to see anything: fork with three times the c_end, or use adaptive.",
            )


def spread_z_score(space: Space, now: Snapshot) -> float:
    """How far the parameters have moved together: 0 for random walks, more with gradients, less if optima hold them."""
    measurable = now.chance > 0
    mean_square = float(np.mean(((now.theta - space.start)[measurable] / now.chance[measurable]) ** 2))
    variance = 2 / (9 * int(measurable.sum()))
    return (math.cbrt(mean_square) - 1 + variance) / math.sqrt(variance)  # Wilson and Hilferty's normal form of χ²


def _furthest_moved(space: Space, now: Snapshot, chosen: Mask) -> str:
    """The names of the few chosen parameters that moved furthest, and a count of the others."""
    indices = np.flatnonzero(chosen)
    distance = np.abs(now.theta - space.start)[indices] / (space.high - space.low + 1e-300)[indices]
    return _name_list(space, indices[np.argsort(-distance, kind="stable")])


def _name_list(space: Space, indices: Integers, most: int = NAMES_SHOWN) -> str:
    """The first few of these parameters' names, and a count of the others."""
    shown, others = ", ".join(f'"{space.names[i]}"' for i in indices[:most]), len(indices) - most
    return f"{shown} and {others:,} more" if others > 0 else shown


def gain_to_come(gain: GainEstimate, algorithm: str) -> float | None:
    """The Elo that as many pairs again should add, if the gain is still rising."""
    pace = OPTIMISERS[algorithm].PACE
    if pace is None or gain.low <= 0 or gain.shortfall < pace.rising_shortfall * gain.elo:
        return None
    forecast = pace.most_added * gain.elo * gain.shortfall / (gain.shortfall + 1.5 * gain.elo)
    return forecast if forecast >= pace.least_forecast else None


def bolder_factor(gain: GainEstimate, algorithm: str, pairs_planned: int) -> int | None:
    """The factor for each r_end, if the steps follow it and are too small to reach the best values within the run."""
    if not OPTIMISERS[algorithm].STEPS_FOLLOW_R_END or 2 * gain.pairs < pairs_planned:
        return None
    if gain.low <= 0 or gain.shortfall < _TIMID_SHORTFALL * gain.elo:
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
        text = (
            f"The values are weaker than the start, by {so_far}. {'Stop the run. ' if playing else ''}"
            f"{OPTIMISERS[algorithm].IF_WEAKER}."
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


def pairs_to_verify(elo: float, tally: Tally) -> int:
    """The pairs of a match that shows this gain four times in five, if they vary as much as these."""
    variance = sum(count * (score - 2) ** 2 for score, count in enumerate(tally.pentanomial)) / tally.pairs
    return 100 * math.ceil(variance * ((Z_95 + _Z_POWER) / (elo * MATCH_PER_ELO)) ** 2 / 100)


def advise_on_small_gain(
    gain: GainEstimate | None, model_finds_gain: bool, tally: Tally, pairs_planned: int, playing: bool
) -> Iterator[Advice]:
    """Once half of a run shows neither a gain nor a loss, say what it takes to show a small gain."""
    if tally.pairs < max(FEWEST_PAIRS if gain else _PAIRS_FOR_MODEL, playing * pairs_planned / 2):
        return
    if tally.pentanomial[2] >= NEARLY_ALL_LEVEL * tally.pairs:  # that has advice of its own
        return
    seems_small = (gain.low <= 0 <= gain.high and gain.elo < _SMALL_GAIN) if gain else not model_finds_gain
    if seems_small:
        found = f": it is between {_elo(gain.low)} and {_elo(gain.high)} Elo" if gain else ""
        text = (
            f"This run can't tell its gain from 0{found}. That is usual for an engine that was tuned before, which "
            f"gains about {MATURE_GAIN} Elo. To show {MATURE_GAIN} Elo, a verification needs about "
            f"{pairs_to_verify(MATURE_GAIN, tally):,} pairs."
        )
        yield Advice(kind=AdviceKind.GAIN_TOO_SMALL, text=text, action=None if playing else AdviceAction.VERIFY)


def advise_on_disputed_check(dispute: str) -> Advice:
    text = f"The check games are disputed, so no gain is shown: {dispute} Purge the worker that you distrust."
    return Advice(kind=AdviceKind.DISPUTED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)


def advise_on_unseen(space: Space, unseen: Mask, limit: Limit | None) -> Iterator[Advice]:
    clock = unseen & clock_parameters(space) & (limit is not None and limit.tc is None)
    found = []
    if clock.any():
        names = _name_list(space, np.flatnonzero(clock), _CLOCK_NAMES_SHOWN)
        found.append(
            f"Games{at_limit(limit)} have no clock, and these look like time management by their names: {names}."
        )
    if (others := unseen & ~clock).any():
        held = "it has none, but it holds" if others.sum() == 1 else "they have none, but together they hold"
        found.append(
            f"The games{at_limit(limit)} show no effect of {_name_list(space, np.flatnonzero(others))}. "
            f"That doesn't prove that {held} "
            f"an estimated {UNSEEN_HOLD:.0%} or less of the Elo at stake."
        )
    if found:
        them = "it" if unseen.sum() == 1 else "them"
        text = f"{' '.join(found)} The next tune{' at this limit' if limit else ''} can drop {them}."
        yield Advice(kind=AdviceKind.UNSEEN, text=text, action=AdviceAction.FORK)


def _elo(elo: float) -> str:
    return f"{elo:+z.{0 if abs(elo) >= 10 else 1}f}"
