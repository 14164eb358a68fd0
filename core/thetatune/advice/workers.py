"""Advice about a run's workers: one has left it, or none is playing it."""

from collections.abc import Sequence
from dataclasses import dataclass

from thetatune.protocol.views import Advice, AdviceAction, AdviceKind

_LONGEST_REASON = 500  # characters; the run's list of workers has all of it


@dataclass(frozen=True)
class Departure:
    """The latest worker to report that it can't play a run."""

    worker: str
    reason: str
    count: int  # of all the workers that have left

    def __str__(self) -> str:
        others = f" and {self.count - 1:,} more" if self.count > 1 else ""
        reason = " ".join(self.reason.split())
        if len(reason) > _LONGEST_REASON:  # our explanation comes first, and a log's error last
            reason = f"{reason[: _LONGEST_REASON // 2]} … {reason[-_LONGEST_REASON // 2 :]}"
        return f"The worker {self.worker}{others} left it: {reason}"


@dataclass(frozen=True)
class Obstacle:
    """Why one of the workers that are here can't play a run."""

    reason: str  # it follows the words "The run"
    needs_upgrade: bool


def advise_on_departure(departure: Departure) -> Advice:
    """For a run that others are still playing."""
    text = f"Not every worker can play this run. {departure}"
    return Advice(kind=AdviceKind.WORKER_LEFT, text=text, action=AdviceAction.SEE_WORKERS)


def advise_on_unplayed_run(
    engines: Sequence[str], departure: Departure | None, obstacle: Obstacle | None, able_worker_seen: bool
) -> Advice:
    """It is urgent when workers have come and none of them can play the run, since waiting won't help then."""
    if departure:
        text = f"Nobody is playing this run. {departure}"
        return Advice(
            kind=AdviceKind.WORKER_LEFT, text=text, urgent=not able_worker_seen, action=AdviceAction.SEE_WORKERS
        )
    if obstacle:
        kind = AdviceKind.NEWER_WORKER if obstacle.needs_upgrade else AdviceKind.NO_WORKERS
        text = f"No worker here can play this run. It {obstacle.reason}"
        return Advice(kind=kind, text=text, urgent=True, action=AdviceAction.START_WORKER)
    text = f"Nobody is playing this run. It needs a worker that has {' and '.join(engines)}."
    return Advice(kind=AdviceKind.NO_WORKERS, text=text, action=AdviceAction.START_WORKER)
