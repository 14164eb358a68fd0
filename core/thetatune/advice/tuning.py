"""What to do next about a run, where its evidence says so."""

import math
from collections.abc import Iterator

import numpy as np

from thetatune.arrays import Mask, Vector
from thetatune.games import FaultReason
from thetatune.parameters import Space
from thetatune.protocol.views import Advice
from thetatune.stats.match import Tally
from thetatune.stats.signal import Assessment, Snapshot
from thetatune.stats.verdicts import Verdict

NAMES_SHOWN = 3
MANY_FAULTS = 0.01  # of the games
MIN_FAULTS = 5
NEARLY_ALL_LEVEL = 0.97  # of the pairs
MIN_PAIRS_FOR_LEVEL = 200
MIN_PAIRS_FOR_SILENCE = 2000  # before this, even good probes seldom show anything
NEARLY_DONE = 0.8  # of the pairs planned


def advise(
    space: Space,
    now: Snapshot,
    assessment: Assessment,
    width: Vector,
    tally: Tally,
    pairs_planned: int,
    algorithm: str,
) -> list[Advice]:
    """At most one item of each kind, the most urgent first."""
    verdicts = np.array(assessment.verdicts, object)
    advice = [*_on_faults(tally), *_on_bounds(space, now, verdicts == Verdict.AT_BOUND)]
    moving = verdicts == Verdict.MOVING
    if moving.any() and now.pairs >= NEARLY_DONE * pairs_planned:
        text = f"Still moving near the run's end: {_listed(space, now, moving)}. Extend the run."
        advice.append(Advice(kind="extend", text=text))
    if np.isin(verdicts, [Verdict.NO_EVIDENCE, Verdict.HELD]).all() and not space.held.all():
        advice.extend(_on_silence(space, now, width, tally, pairs_planned, algorithm))
    return advice


def _on_faults(tally: Tally) -> Iterator[Advice]:
    games = 2 * tally.pairs
    many = max(MIN_FAULTS, MANY_FAULTS * games)
    on_time = tally.faults_by_reason[FaultReason.TIME]
    if on_time >= many:
        yield Advice(
            kind="time_losses",
            text=f"{on_time:,} of {games:,} games were lost on time, so the tune also rewards moving fast. "
            "Play fewer games at once, raise the engine's move overhead, or use a longer time control.",
        )
    if (broken := tally.faults - on_time) >= many:
        yield Advice(
            kind="faults",
            text=f"{broken:,} of {games:,} games were lost to a crash, a hang or an illegal move. "
            "Check that the engine can play with every value within the bounds.",
        )


def _on_bounds(space: Space, now: Snapshot, pressed: Mask) -> Iterator[Advice]:
    at_max = space.high - now.theta < now.theta - space.low
    for bound, chosen, verb in (("max", pressed & at_max, "Raise"), ("min", pressed & ~at_max, "Lower")):
        if chosen.any():
            yield Advice(
                kind=f"widen_{bound}",
                text=f"Pressed against the {bound}: {_listed(space, now, chosen)}. "
                f"{verb} that bound in a fork of the run, if the engine allows it.",
            )


def _on_silence(
    space: Space, now: Snapshot, width: Vector, tally: Tally, pairs_planned: int, algorithm: str
) -> Iterator[Advice]:
    """No parameter has moved. Taken together, they may still say why."""
    level = tally.pentanomial[2]
    if tally.pairs >= MIN_PAIRS_FOR_LEVEL and level >= NEARLY_ALL_LEVEL * tally.pairs:
        yield Advice(
            kind="level_pairs",
            text=f"{level:,} of {tally.pairs:,} pairs ended level, so the two sides play alike. "
            "Check that the engine uses these options, then raise c_end or choose a less drawn book.",
        )
        return
    walking = now.chance > 0
    if now.pairs < max(MIN_PAIRS_FOR_SILENCE, pairs_planned / 2) or not walking.any():
        return
    # Free walks give 1. Gradients too weak to show one by one give more, and optima that pull θ back give less.
    spread = float(np.mean(((now.theta - space.start)[walking] / now.chance[walking]) ** 2))
    surprise = _chi_square_z(spread, int(walking.sum()))
    if surprise > 3:
        yield Advice(
            kind="extend",
            text="No parameter stands out yet, but together they have moved further than chance would take them. "
            "Extend the run.",
        )
    elif surprise < -2.5:
        yield Advice(
            kind="near_best",
            text="The parameters have stayed closer to their starts than chance would leave them, "
            "so the starts are probably near their best. Verify before keeping any change.",
        )
    elif algorithm != "adaptive":
        share = float(np.median(width[walking] / np.maximum(space.high - space.low, width)[walking]))
        if share < 0.15:
            yield Advice(
                kind="narrow_probes",
                text=f"After {now.pairs:,} pairs the values wander as if none mattered. Probes of {share:.1%} of the "
                "range may be too narrow to see anything: fork with three times the c_end, or use adaptive.",
            )


def _chi_square_z(mean_square: float, count: int) -> float:
    """The normal deviate with the same tail as this mean of squared normals, by Wilson and Hilferty."""
    variance = 2 / (9 * count)
    return (math.cbrt(mean_square) - 1 + variance) / math.sqrt(variance)


def _listed(space: Space, now: Snapshot, chosen: Mask) -> str:
    """The names of the few that went furthest, and a count of the others."""
    indices = np.flatnonzero(chosen)
    travel = np.abs(now.theta - space.start)[indices] / (space.high - space.low + 1e-300)[indices]
    shown = ", ".join(f'"{space.names[i]}"' for i in indices[np.argsort(-travel, kind="stable")[:NAMES_SHOWN]])
    others = len(indices) - NAMES_SHOWN
    return f"{shown} and {others:,} more" if others > 0 else shown
