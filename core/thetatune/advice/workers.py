"""Advice about a run's workers: one was flagged, one has left, none is playing, or none is new enough."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary


@dataclass(frozen=True)
class WorkerFacts:
    """What the rules need to know about all the workers of one run."""

    flagged: int  # workers that the audit has flagged, and whose results still count
    left: int  # workers that reported that they can't play the run
    awaited_features: Sequence[str]  # those required by a tune or verification that nobody is playing


def nobody_is_playing(run: RunSummary) -> bool:
    """The run wants pairs played, but no worker holds a lease or has reported lately."""
    return run.status.playing and not run.workers and not run.games_per_minute


def advise_on_workers(run: RunSummary, workers: WorkerFacts) -> Iterator[Advice]:
    if workers.flagged:
        text = "A worker was flagged, because its results stand out from the rest. Purge them, or readmit it."
        yield Advice(kind=AdviceKind.WORKER_FLAGGED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    if workers.left and nobody_is_playing(run):
        text = "Nobody is playing this run, and a worker has left it. The run's list of workers says why."
        yield Advice(kind=AdviceKind.WORKER_LEFT, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    elif workers.awaited_features:
        features = ", ".join(workers.awaited_features)
        text = f"This run waits for a newer worker, one that has {features}. Upgrade thetatune on the workers."
        yield Advice(kind=AdviceKind.NEWER_WORKER, text=text, action=AdviceAction.START_WORKER)
    elif nobody_is_playing(run):
        text = f"Nobody is playing this run. It needs a worker that has {run.engine.name}."
        yield Advice(kind=AdviceKind.NO_WORKERS, text=text, action=AdviceAction.START_WORKER)
