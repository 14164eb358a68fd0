"""Advice that follows from a run's status: failed, paused, verifying or ended."""

from collections.abc import Iterator, Sequence

from thetatune.advice.verification import advise_on_test, advise_on_verification
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView


def advise_on_status(run: RunSummary, verifications: Sequence[VerificationView]) -> Iterator[Advice]:
    if run.status is RunStatus.FAILED:
        text = "Fix the cause of the run's error. Then resume the run, or fork it."
        yield Advice(kind=AdviceKind.FAILED, text=text, urgent=True, action=AdviceAction.RESUME)
    elif run.status is RunStatus.PAUSED:
        text = "The run is paused. No pairs are handed out until it is resumed."
        yield Advice(kind=AdviceKind.PAUSED, text=text, action=AdviceAction.RESUME)
    elif run.status is RunStatus.VERIFYING and not run.stuck:
        text = "Wait for the verification: the tuned values are playing against the start."
        yield Advice(kind=AdviceKind.VERIFYING, text=text)
    elif run.status.ended and not run.pairs_done:
        yield Advice(kind=AdviceKind.NO_RESULTS, text="The run ended before any result.")
    elif run.status.ended and run.kind is RunKind.TEST:
        yield advise_on_test(verifications[-1])
    elif run.status.ended:
        yield advise_on_verification(verifications, run.pairs_done, run.limit)
