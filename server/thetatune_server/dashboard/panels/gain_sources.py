"""The parameters that a tune's gain comes from, for the "Where is the gain?" card of its page."""

from dataclasses import dataclass

import numpy as np

from thetatune_server.queries.formatting import percentages
from thetatune_server.runs.parameter_state import ParameterState

ROWS = 6


@dataclass(frozen=True)
class Source:
    name: str
    percent: int
    length: float  # of its bar, as a share of the longest
    is_rest: bool  # it stands for all the parameters that have no row of their own


@dataclass(frozen=True)
class GainSources:
    leaders: list[Source]
    kept: int  # the values that the lean ones change


def gain_sources(state: ParameterState) -> GainSources | None:
    shares, space = state.gain_share, state.optimiser.space
    if shares is None or state.lean is None:
        return None
    order = np.argsort(-shares, kind="stable")
    named = order if len(order) <= ROWS else order[: ROWS - 1]
    names, parts = [space.names[column] for column in named], shares[named].tolist()
    percents = percentages(parts)
    if rest := len(order) - len(named):
        names.append(f"The other {rest:,}")
        parts.append(float(shares[order[len(named) :]].sum()))
        percents = [round(100 * part) for part in parts[:-1]]  # as in the table, unless that would exceed 100
        percents = [*percents, 100 - sum(percents)] if sum(percents) <= 100 else percentages(parts)
    rows = enumerate(zip(names, parts, percents, strict=True))
    leaders = [Source(name, percent, part / max(parts), row >= len(named)) for row, (name, part, percent) in rows]
    return GainSources(leaders, int(np.count_nonzero(state.lean != space.start)))
