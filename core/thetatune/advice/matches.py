"""Advice from a match: whether to keep a tune's values, or to merge a test's engine."""

from collections.abc import Iterator, Sequence

from thetatune.advice.run import advise_on_faults
from thetatune.outcomes import Conclusion, deciding_sprt, of_final_values, shown_by
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import Outcome
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView

_SHOWN_BY_OUTCOME = {Outcome.PASSED: Conclusion.GAIN, Outcome.FAILED: Conclusion.LOSS}


def advise_on_verification(run: RunSummary, verifications: Sequence[VerificationView]) -> Advice:
    """For a tune that has ended. Only a verification of its final values counts."""
    if not (final := of_final_values(verifications, run.pairs_done)):
        text = "A tune can lose Elo. Verify the final values before you keep them."
        text = f"{run.outcome_reason} {text}" if run.outcome_reason else text
        return Advice(kind=AdviceKind.UNVERIFIED, text=text, action=AdviceAction.VERIFY)
    match, tune_limit = deciding_sprt(final, run.pairs_done) or final[-1], run.limit
    if run.outcome is Outcome.PASSED and not final[-1].sprt and shown_by(final[-1]) is Conclusion.GAIN:
        match = final[-1]  # it bears the SPRT out, perhaps at a longer limit
    values, shown = "lean values" if match.lean else "tuned values", _shown(run, match)
    if shown is Conclusion.LOSS:
        found = f"The SPRT failed{at_limit(match.limit)}: the values gain less than it asked for, if anything."
        found = found if match.sprt else f"The {values} lost to the start{at_limit(match.limit)}."
        return Advice(kind=AdviceKind.KEEP_START, text=f"{found} Keep the start values.")
    if shown is not Conclusion.GAIN:
        more = "Run a longer one before you keep these values." if match.sprt else "Verify with more pairs, or an SPRT."
        return Advice(kind=AdviceKind.INCONCLUSIVE, text=_why_open(run, match, more), action=AdviceAction.VERIFY)
    found = (
        f"The SPRT passed{at_limit(match.limit)}."
        if match.sprt
        else f"The {values} beat the start{at_limit(match.limit)}."
    )
    if match.limit is None or tune_limit is None:
        return Advice(kind=AdviceKind.KEEP_TUNED, text=f"{found} Keep the {values}.", action=AdviceAction.EXPORT)
    if match.limit.is_longer_than(tune_limit):
        text = f"{found} The gain holds beyond the tune's own limit, so take the {values} into the engine."
        return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.EXPORT)
    text = f"{found} A gain can vanish at a longer limit, so verify at {tune_limit.longer()} before you keep them."
    return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.VERIFY_LONGER)


def advise_on_test(run: RunSummary, match: VerificationView) -> Advice:
    """For a test that has ended."""
    shown = _shown(run, match)
    if shown is Conclusion.GAIN:
        found = "The test passed" if match.sprt else "The engine beat the base"
        assert match.limit  # a test has no referee
        if run.next_run or run.previous_run:
            rest = f"Its next stage is run {run.next_run}." if run.next_run else "That was its last stage."
            return Advice(kind=AdviceKind.TEST_PASSED, text=f"{found} at {match.limit}. {rest}")
        text = (
            f"{found} at {match.limit}. To see whether that holds in longer games, test it at {match.limit.longer()}."
        )
        return Advice(kind=AdviceKind.TEST_PASSED, text=text, action=AdviceAction.TEST_LONGER)
    if shown is Conclusion.LOSS:
        text = f"The test failed at {match.limit}: the engine gains less than its SPRT asked for, if anything."
        text = text if match.sprt else f"The engine lost to the base at {match.limit}."
        return Advice(kind=AdviceKind.TEST_FAILED, text=text)
    if match.status == "cancelled":
        text = _why_open(run, match, "Fork the test to play it again.")
        return Advice(kind=AdviceKind.INCONCLUSIVE, text=text, action=AdviceAction.FORK)
    action = None if match.disputed or _sprt_is_over(match) else AdviceAction.EXTEND
    return Advice(kind=AdviceKind.INCONCLUSIVE, text=_why_open(run, match, "Extend the test."), action=action)


def advise_on_test_faults(match: VerificationView) -> Iterator[Advice]:
    counted = ", and they count in the result."
    return advise_on_faults(
        match,
        f"{counted} Play fewer games at once, raise the engines' move overhead, or use a longer time control.",
        f"{counted} The run's faults have the commands that repeat them.",
    )


def _shown(run: RunSummary, match: VerificationView) -> Conclusion:
    """An SPRT shows what the run's outcome says, whatever bound it has reached."""
    if match.sprt and run.outcome:
        return _SHOWN_BY_OUTCOME.get(run.outcome, Conclusion.INCONCLUSIVE)
    return shown_by(match)


def _sprt_is_over(match: VerificationView) -> bool:
    """Whether it would end as it has, however many pairs it were given."""
    return bool(match.sprt and match.status == "finished" and (match.sprt.decision or match.ended_early))


def _why_open(run: RunSummary, match: VerificationView, remedy: str) -> str:
    """`remedy` is the advice when more pairs would help."""
    if match.disputed:
        return "The result is disputed, so it settles nothing. Play the match again, on workers that you trust."
    found = (match.sprt and run.outcome_reason) or "The match is too short to tell."
    if _sprt_is_over(match):
        return found
    if 2 * match.repeats > match.pairs:
        return (
            f"The match can't tell: {match.repeats:,} of its {match.pairs:,} pairs repeated earlier ones. "
            "Use a larger book, or a limit with a clock."
        )
    if match.has_elo and match.pentanomial[2] == match.pairs:
        return f"{found} Every pair was level, as when both sides play alike, so check that they differ. {remedy}"
    return f"{found} {remedy}"
