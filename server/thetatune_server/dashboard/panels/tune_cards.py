"""The cards at the top of a tune's page: "Is it converging?" and "Where is the gain?"."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from thetatune.formatting import counted, percentages
from thetatune.protocol.views import RunSummary
from thetatune.stats.verdicts import Verdict
from thetatune_server.runs.parameter_state import ParameterState


@dataclass(frozen=True)
class Convergence:
    headline: str
    detail: str
    moved: int = 0  # parameters that stand out from chance


def convergence(run: RunSummary, verdicts: Counter[Verdict]) -> Convergence:
    tuned = verdicts.total() - verdicts[Verdict.HELD]
    moved = tuned - verdicts[Verdict.NO_EVIDENCE]
    if not run.pairs_done:
        return Convergence("Too early to say", "No pair has been played yet.")
    if not moved:
        headline = "No evidence" if run.pairs_done == run.pairs or run.status.ended else "No evidence yet"
        return Convergence(headline, "Chance alone could have moved every parameter this far.")
    detail = f"{moved:,} of {counted(tuned, 'parameter')} {'stands' if moved == 1 else 'stand'} out from chance."
    if verdicts[Verdict.MOVING]:
        return Convergence("Still moving", detail, moved)
    return Convergence("Pressed against a bound" if verdicts[Verdict.AT_BOUND] else "Settled", detail, moved)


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
