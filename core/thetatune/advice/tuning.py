"""Advice from a tune's games and parameters: faults, bounds, and whether the values have moved."""

import math
from collections.abc import Iterator

import numpy as np

from thetatune.advice.faults import advise_on_faults
from thetatune.arrays import Integers, Mask, Vector
from thetatune.gain.estimate import GainEstimate
from thetatune.parameters import Space
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind
from thetatune.stats.match import Tally
from thetatune.stats.signal import Assessment, Snapshot
from thetatune.stats.verdicts import Verdict

NAMES_SHOWN = 3
NEARLY_ALL_LEVEL = 0.97  # of the pairs
MIN_PAIRS_FOR_LEVEL = 200
MIN_PAIRS_FOR_NO_MOVEMENT = 2000  # before this, even good probes seldom show anything
NEAR_BEST_Z = -2.5
NEARLY_DONE = 0.8  # of the pairs planned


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
    advice = [*advise_on_faults(tally, RunKind.TUNE), *_on_bounds(space, now, verdicts == Verdict.AT_BOUND)]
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
    elif z_score < NEAR_BEST_Z and algorithm == "spsa":  # the others' steps aren't a random walk
        yield Advice(
            kind=AdviceKind.NEAR_BEST,
            action=AdviceAction.VERIFY,
            text="The parameters have stayed closer to their starts than chance would leave them, "
            "so the starts are probably near their best. Verify before keeping any change.",
        )
    elif z_score >= NEAR_BEST_Z and algorithm != "adaptive":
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
    return name_list(space, indices[np.argsort(-distance, kind="stable")])


def name_list(space: Space, indices: Integers, most: int = NAMES_SHOWN) -> str:
    """The first few of these parameters' names, and a count of the others."""
    shown, others = ", ".join(f'"{space.names[i]}"' for i in indices[:most]), len(indices) - most
    return f"{shown} and {others:,} more" if others > 0 else shown
