"""The cards at the top of a tune's page: "Did it gain?", "Is it converging?" and "Where is the gain?"."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from thetatune.formatting import counted, percentages, roughly
from thetatune.gain.checks import FEWEST_CHECKS
from thetatune.protocol.views import RunSummary
from thetatune.stats.verdicts import Verdict
from thetatune_server.kinds.tune import Tune
from thetatune_server.runs.gain import most_distinct_checks
from thetatune_server.runs.parameter_state import ParameterState


def estimate_to_come(tune: Tune) -> str:
    """Why a tune has no estimate of its gain, and when to expect one."""
    run, needs = tune.run, f"An estimate needs {FEWEST_CHECKS} pairs of check games"
    if (check := tune.check) is None:
        return "It plays no check games, so only a verification can measure its gain."
    if check.progress.disputed:
        return "Its check games are disputed, so they give no estimate."
    if most_distinct_checks(tune.db, run) < FEWEST_CHECKS:
        return f"{needs} from different openings, and its book is too small."
    if not run.plays_own_pairs:
        return f"{needs}, and the tune ended with too few."
    if (due := check.pairs_for_estimate()) > run.pairs:
        return f"{needs}, and the tune is too short for that."
    if due > run.pairs_done:
        return f"{needs}. Expect it after about {roughly(due)} pairs."
    return f"{needs}, and follows soon after them."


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
