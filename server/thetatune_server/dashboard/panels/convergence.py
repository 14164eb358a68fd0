"""Sums up the parameters' verdicts, for the "Is it converging?" card of a run's page."""

from collections import Counter
from dataclasses import dataclass

from thetatune.protocol.views import RunSummary
from thetatune.stats.verdicts import Verdict
from thetatune_server.queries.formatting import counted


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
