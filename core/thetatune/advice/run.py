"""Puts the advice on every subject together. The API, the command line and the dashboard all show this one list."""

from collections.abc import Sequence

from thetatune.advice.status import advise_on_status
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView

_GO_AHEAD = (AdviceKind.KEEP_TUNED, AdviceKind.TEST_PASSED)
_UNTIL_PURGED = Advice(
    kind=AdviceKind.INCONCLUSIVE,
    text="The match shows a gain, but a flagged worker's results still count. Don't rely on it until you have purged "
    "or readmitted that worker.",
)


def advise_on_run(run: RunSummary, verifications: Sequence[VerificationView], others: Sequence[Advice]) -> list[Advice]:
    """Merge the advice on the run's status with `others`, urgent items first. The list may be empty."""
    advice = [*advise_on_status(run, verifications), *others]
    if any(item.kind is AdviceKind.WORKER_FLAGGED for item in advice):
        advice = [_UNTIL_PURGED if item.kind in _GO_AHEAD else item for item in advice]
    return sorted((_with_possible_action(item, run.status) for item in advice), key=lambda item: not item.urgent)


def _with_possible_action(item: Advice, status: RunStatus) -> Advice:
    """A stopped run can't be extended, but a fork of it goes on from its values."""
    if item.action is AdviceAction.EXTEND and status is RunStatus.STOPPED:
        return item.model_copy(update={"action": AdviceAction.FORK})
    return item
