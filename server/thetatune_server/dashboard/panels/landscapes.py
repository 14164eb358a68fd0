"""Plots of each parameter's fitted Elo against its value. Coordinates are percentages, from the top left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thetatune.arrays import Matrix, Vector
from thetatune.gain.curves import Curves
from thetatune.stats.match import Z_95
from thetatune_server.dashboard.panels.digits import Digits
from thetatune_server.runs.parameter_state import ParameterState

LEADERS = 8
_POINTS = 21
_MARGIN = 4  # percent, at each side
_LEAST_SPAN = 0.4  # of the leaders' median span of Elo, so that a plain looks flat beside a peak


@dataclass(frozen=True)
class Mark:
    value: float
    x: float


@dataclass(frozen=True)
class Landscape:
    column: int
    name: str
    digits: Digits
    line: str  # the points of an SVG polyline
    band: str  # and of a polygon
    elo_low: float  # at the plot's foot
    elo_high: float
    zero_y: float
    start: Mark
    now: Mark
    now_y: float | None  # None if θ has left the probed stretch since the last fit
    now_elo: float
    ends: tuple[Mark, Mark]  # of the probed stretch
    at_bounds: tuple[bool, bool]


class Landscapes:
    def __init__(self, state: ParameterState, curves: Curves) -> None:
        self._optimiser, self._curves = state.optimiser, curves
        self._errors = state.optimiser.uncertainty()
        across = np.array([curves.across(share) for share in np.linspace(0, 1, _POINTS)])
        self._elo: Matrix = across[:, 0]
        self._margin: Matrix = Z_95 * np.sqrt(across[:, 1])
        self._is_probed = curves.probed[1] > curves.probed[0]
        heights = np.ptp(self._elo, axis=0) * ~state.unseen
        importance = heights / (heights.sum() or 1) + (0 if state.gain_share is None else state.gain_share)
        order = np.argsort(-importance, kind="stable")
        leaders = order[self._is_probed[order]][:LEADERS]
        spans = (self._elo + self._margin)[:, leaders].max(axis=0) - (self._elo - self._margin)[:, leaders].min(axis=0)
        self._least_span = _LEAST_SPAN * float(np.median(spans)) if len(leaders) else 0.0
        self._plots: dict[int, Landscape] = {}  # a leader is often in the table too
        self.leaders = list(self.of(leaders.tolist()).values())  # those whose value matters most, or has gained most

    def of(self, columns: Sequence[int]) -> dict[int, Landscape]:
        """By column. A parameter that hasn't been probed has none."""
        probed = [column for column in columns if self._is_probed[column]]
        self._plots |= {column: self._plot(column) for column in probed if column not in self._plots}
        return {column: self._plots[column] for column in probed}

    def _plot(self, column: int) -> Landscape:
        optimiser = self._optimiser
        parameter = optimiser.space.parameters[column]
        theta = parameter.rounded(optimiser.theta[column])
        lowest, highest = (parameter.start + optimiser.unit[column] * self._curves.probed[:, column]).tolist()
        values, elo, margin = np.linspace(lowest, highest, _POINTS), self._elo[:, column], self._margin[:, column]
        bottom, top = min(float((elo - margin).min()), 0.0), max(float((elo + margin).max()), 0.0)
        padding = max(self._least_span - (top - bottom), 1e-9) / 2
        bottom, top = bottom - padding, top + padding
        left, right = min(lowest, theta), max(highest, theta)

        def x(value: float) -> float:
            return round(_MARGIN + (100 - 2 * _MARGIN) * (value - left) / ((right - left) or 1), 1)

        def y(elo: float) -> float:
            return round(100 * (top - elo) / (top - bottom), 1)

        xs = [f"{x(value)}," for value in values.tolist()]

        def points(elos: Vector) -> list[str]:
            ys = 100 * (top - elos) / (top - bottom)
            return [f"{across}{down:.1f}" for across, down in zip(xs, ys.tolist(), strict=True)]

        now_elo, near = float(np.interp(theta, values, elo)), 1e-6 * (highest - lowest)
        return Landscape(
            column=column,
            name=parameter.name,
            digits=Digits(parameter, None if self._errors is None else float(self._errors[column])),
            line=" ".join(points(elo)),
            band=" ".join(points(elo + margin) + points(elo - margin)[::-1]),
            elo_low=bottom,
            elo_high=top,
            zero_y=y(0),
            start=Mark(parameter.start, x(parameter.start)),
            now=Mark(theta, x(theta)),
            now_y=y(now_elo) if lowest - near <= theta <= highest + near else None,
            now_elo=now_elo,
            ends=(Mark(lowest, x(lowest)), Mark(highest, x(highest))),
            at_bounds=(lowest <= parameter.min + near, highest >= parameter.max - near),
        )
