"""The rows of a run's table of parameters: filtered, sorted and paged with numpy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.parameters import Space
from thetatune.protocol.views import ParameterView
from thetatune.stats.verdicts import Verdict
from thetatune_server.dashboard.panels.digits import Digits
from thetatune_server.dashboard.panels.paging import Paging
from thetatune_server.runs.parameter_state import ParameterState

PAGE_SIZE = 24

SortKey = Literal["order", "name", "start", "value", "change", "share", "signal", "min", "max", "c_k", "r_k", "verdict"]
Subset = (
    Verdict | Literal["lean", "unseen"]
)  # those with a verdict, that the lean values change, or that games can't see

VERDICTS = (Verdict.AT_BOUND, Verdict.MOVING, Verdict.SETTLED, Verdict.NO_EVIDENCE, Verdict.HELD)  # by urgency


@dataclass(frozen=True)
class TableQuery:
    search: str = ""
    only: Subset | None = None
    sort: SortKey | None = None
    descending: bool = False
    page: int = 1
    rows: Sequence[int] = ()  # the rows on screen, which keep their order while they all still match


@dataclass(frozen=True)
class Row:
    column: int  # the parameter's place in the run
    parameter: ParameterView
    signal: float

    @cached_property
    def digits(self) -> Digits:
        return Digits(self.parameter.parameter, self.parameter.uncertainty)


@dataclass(frozen=True)
class ParameterTable:
    rows: list[Row]
    paging: Paging
    query: TableQuery
    sort: SortKey
    descending: bool
    largest_share: float  # of the gain; 0 if the table shows no shares

    @cached_property
    def shows_verdicts(self) -> bool:
        return any(row.parameter.unseen or row.parameter.verdict is not Verdict.NO_EVIDENCE for row in self.rows)

    @cached_property
    def shows_signals(self) -> bool:
        """Beside shares of a gain, it says nothing that every value is within its band of chance."""
        return not self.largest_share or self.sort == "signal" or any(row.parameter.moved for row in self.rows)


def signal(space: Space, theta: Vector, band: Vector) -> Vector:
    """Each parameter's change divided by its band of chance. Beyond ±1, chance doesn't explain it."""
    return np.divide(theta - space.start, band, out=np.zeros(len(space)), where=band > 0)


def parameter_table(state: ParameterState, query: TableQuery, with_shares: bool) -> ParameterTable:
    space = state.optimiser.space
    signals = signal(space, state.optimiser.theta, state.assessment.band)
    largest_share = float(state.gain_share.max()) if with_shares and state.gain_share is not None else 0.0
    sort, descending = (query.sort, query.descending) if query.sort else _default_order(space, largest_share > 0)
    found = _matching(state, query)
    paging = Paging.nearest(query.page, PAGE_SIZE, len(found))
    columns = list(query.rows)
    if len(columns) != paging.end - paging.offset or not np.isin(columns, found).all():
        keys = _sort_keys(state, signals, sort)[found]
        order = found[np.argsort(-keys if descending else keys, kind="stable")]
        columns = order[paging.offset : paging.end].tolist()
    rows = [Row(column, view, signals[column]) for column, view in zip(columns, state.parameters(columns), strict=True)]
    return ParameterTable(rows, paging, query, sort, descending, largest_share)


def _default_order(space: Space, with_shares: bool) -> tuple[SortKey, bool]:
    if with_shares:
        return "share", True
    return ("order", False) if len(space) <= PAGE_SIZE else ("signal", True)


def _matching(state: ParameterState, query: TableQuery) -> Integers:
    names = state.optimiser.space.names
    chosen = np.ones(len(names), dtype=np.bool_)
    if wanted := query.search.strip().lower():
        chosen &= np.array([wanted in name.lower() for name in names])
    if query.only == "lean":
        chosen &= (state.optimiser.theta if state.lean is None else state.lean) != state.optimiser.space.start
    elif query.only == "unseen":
        chosen &= state.unseen
    elif query.only:
        chosen &= np.array([verdict is query.only for verdict in state.assessment.verdicts])
    return np.flatnonzero(chosen)


def _sort_keys(state: ParameterState, signals: Vector, sort: SortKey) -> Vector:
    space, theta = state.optimiser.space, state.optimiser.theta
    if sort == "name":
        places = sorted(range(len(space)), key=lambda column: space.names[column].lower())
        return np.argsort(places).astype(np.float64)
    if sort == "verdict":
        return np.array([VERDICTS.index(verdict) for verdict in state.assessment.verdicts], dtype=np.float64)
    return {
        "order": np.arange(len(space), dtype=np.float64),
        "start": space.start,
        "value": theta,
        "change": theta - space.start,
        "share": np.zeros(len(space)) if state.gain_share is None else state.gain_share,
        "signal": np.abs(signals),
        "min": space.low,
        "max": space.high,
        "c_k": state.width,
        "r_k": state.step_ratio,
    }[sort]
