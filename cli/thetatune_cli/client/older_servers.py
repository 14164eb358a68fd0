"""Makes up for the `outcome` that servers before release 0.3.0 don't send, so that every command can rely on it."""

from typing import TypeVar, cast

from thetatune.outcomes import outcome_of_test, outcome_of_tune
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import AdviceKind, RunList, RunSummary, RunView

Reply = TypeVar("Reply")


def with_outcomes(reply: Reply) -> Reply:
    """Any reply but an older server's run, or list of runs, is returned as it is."""
    if isinstance(reply, RunList):
        return cast(Reply, reply.model_copy(update={"runs": list(map(_with_outcome, reply.runs))}))
    return cast(Reply, _with_outcome(reply)) if isinstance(reply, RunSummary) else reply


def _with_outcome(run: RunSummary) -> RunSummary:
    """It applies today's rules to what the reply shows. A summary shows no flags, and only the latest match."""
    if "outcome" in run.model_fields_set:
        return run
    matches, launched_with_sprt, flagged = [run.verification] if run.verification else [], False, False
    if isinstance(run, RunView):
        matches, launched_with_sprt = run.verifications, run.settings.sprt is not None
        flagged = any(advice.kind is AdviceKind.WORKER_FLAGGED for advice in run.advice)
    if run.kind is RunKind.TEST:
        judgement = outcome_of_test(run.status, matches[0], flagged)
    else:
        judgement = outcome_of_tune(run.status, run.pairs_done, launched_with_sprt, matches, flagged)
    return run.model_copy(update={"outcome": judgement.outcome, "outcome_reason": judgement.reason})
