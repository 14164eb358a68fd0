"""The three questions at the top of a run's page: is it converging, did it gain, and what next?"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from thetatune.protocol.views import Advice, ContributionView, RunStatus, RunSummary, VerificationView
from thetatune.stats.match import FEWEST_PAIRS
from thetatune.stats.verdicts import Verdict
from thetatune_server.views.formatting import counted

Finding = Literal["gain", "loss", "open", "early"]


@dataclass(frozen=True)
class Convergence:
    headline: str
    detail: str


@dataclass(frozen=True)
class Step:
    text: str
    action: str | None = None  # what the page offers for it
    urgent: bool = False


_ACTIONS = {
    "extend": "extend",
    "widen_max": "fork",
    "widen_min": "fork",
    "narrow_probes": "fork",
    "near_best": "verify",
}
_URGENT = ("time_losses", "faults", "level_pairs")


def convergence(run: RunSummary, verdicts: Counter[Verdict]) -> Convergence:
    tuned = verdicts.total() - verdicts[Verdict.HELD]
    shown = tuned - verdicts[Verdict.NO_EVIDENCE]
    if not run.pairs_done:
        return Convergence("Too early to say", "No pair has been played yet.")
    if not shown:
        headline = "No evidence" if run.pairs_done == run.pairs or run.status.ended else "No evidence yet"
        return Convergence(headline, "Chance alone could have moved every parameter this far.")
    detail = f"{shown:,} of {counted(tuned, 'parameter')} {'stands' if shown == 1 else 'stand'} out from chance."
    if verdicts[Verdict.MOVING]:
        return Convergence("Still moving", detail)
    return Convergence("Pressed against a bound" if verdicts[Verdict.AT_BOUND] else "Settled", detail)


def finding(verification: VerificationView) -> Finding:
    """What its 95% interval shows."""
    if verification.pairs < FEWEST_PAIRS:
        return "early"
    return "gain" if verification.elo_low > 0 else "loss" if verification.elo_high < 0 else "open"


def featured(verifications: Sequence[VerificationView]) -> VerificationView | None:
    """The latest, passing over any that was cancelled before its first result."""
    return next((v for v in reversed(verifications) if v.pairs or v.status == "playing"), None)


def next_steps(
    run: RunSummary,
    advice: Sequence[Advice],
    verification: VerificationView | None,
    workers: Sequence[ContributionView],
) -> list[Step]:
    """The most urgent first. There is always one."""
    steps = [*_on_workers(run, workers)]
    if run.status is RunStatus.FAILED:
        steps.insert(0, Step("Mend the cause above. Then resume the run, or fork it.", urgent=True))
    elif run.status is RunStatus.PAUSED:
        steps.append(Step("The run is paused. No pairs are handed out until it is resumed."))
    elif run.status is RunStatus.VERIFYING and not _deserted(run):
        steps.append(Step("Wait for the verification: the tuned values are playing against the start."))
    elif run.status.ended and run.pairs_done:
        steps.append(_on_the_end(run, verification))
    for item in advice:
        action = _ACTIONS.get(item.kind)
        if action == "extend" and run.status is RunStatus.STOPPED:
            action = "fork"
        steps.append(Step(item.text, action, item.kind in _URGENT))
    if not steps:
        steps.append(
            Step("It ended before any result." if run.status.ended else "Let it play. Nothing needs a change.")
        )
    return sorted(steps, key=lambda step: not step.urgent)


def _deserted(run: RunSummary) -> bool:
    return run.status.playing and not run.workers and not run.games_per_minute


def _on_workers(run: RunSummary, workers: Sequence[ContributionView]) -> Iterator[Step]:
    if any(worker.flag and worker.pairs for worker in workers):
        yield Step("A worker's results stand out from the rest. Purge them, or readmit it.", "workers", urgent=True)
    if _deserted(run):
        if any(worker.left for worker in workers):
            yield Step("Nobody is playing this run, and a worker has left it. Read why.", "workers", urgent=True)
        else:
            yield Step(f"Nobody is playing this run. It needs a worker that has {run.engine.name}.", "join")


def _on_the_end(run: RunSummary, verification: VerificationView | None) -> Step:
    if verification is None or verification.stale or verification.at_pairs != run.pairs_done:
        return Step("A tune can lose Elo. Verify the final values before you keep them.", "verify")
    if test := verification.sprt:
        if test.decision == "H1":
            return Step("The SPRT passed. Take the tuned values into the engine.", "export")
        if test.decision == "H0":
            return Step("The SPRT failed: the gain is not the one that it asked for. Keep the start values.")
        return Step("The SPRT ended undecided. Run a longer one before you keep these values.", "verify")
    return {
        "gain": Step("The tuned values beat the start. Take them into the engine.", "export"),
        "loss": Step("The tuned values lost to the start. Keep the start values."),
    }.get(finding(verification), Step("The match is too short to tell. Verify with more pairs, or an SPRT.", "verify"))
