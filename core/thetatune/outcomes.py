"""What a match shows, and a run's one outcome. The server works that out here, and everything else repeats it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import Outcome, RunStatus
from thetatune.protocol.views import VerificationView


class Conclusion(StrEnum):
    """What the 95% interval of a match's Elo shows."""

    GAIN = "gain"
    LOSS = "loss"
    INCONCLUSIVE = "inconclusive"  # the interval includes 0
    TOO_EARLY = "too_early"  # there are too few pairs to trust the interval


@dataclass(frozen=True)
class Judgement:
    """A run's outcome and its reason. It has neither if it has no SPRT, or plays on."""

    outcome: Outcome | None = None
    reason: str | None = None


def outcome_of_test(status: RunStatus, match: VerificationView, flagged: bool) -> Judgement:
    """`flagged` is whether a flagged worker's results still count in the run."""
    if not (status.ended and match.sprt):
        return Judgement()
    return _judge_sprt(status, match, flagged)


def outcome_of_tune(
    status: RunStatus, pairs_done: int, launched_with_sprt: bool, matches: Sequence[VerificationView], flagged: bool
) -> Judgement:
    """The latest SPRT of the final values decides. A later match of a fixed length can only cast doubt on a pass."""
    if not (status.ended and (launched_with_sprt or any(match.sprt and match.pairs for match in matches))):
        return Judgement()
    if (sprt := deciding_sprt(matches, pairs_done)) is None:
        if any(match.sprt and match.pairs for match in matches):
            return _undecided("Its SPRT no longer counts, because the tune's results have changed since.")
        return _undecided("The run ended before its SPRT began.")
    judgement = _judge_sprt(status, sprt, flagged)
    later = (match for match in of_final_values(matches, pairs_done) if match.id > sprt.id and match.lean == sprt.lean)
    lost = next((match for match in later if not match.sprt and shown_by(match) is Conclusion.LOSS), None)
    if lost and judgement.outcome is Outcome.PASSED:
        return _undecided(f"The SPRT accepted H1, but the values then lost a match to the start{at_limit(lost.limit)}.")
    return judgement


def _judge_sprt(status: RunStatus, match: VerificationView, flagged: bool) -> Judgement:
    assert match.sprt
    if status is RunStatus.FAILED:
        return _undecided("An error has interrupted the run.")
    if match.disputed:
        return _undecided("The result is disputed, because its workers disagree.")
    if match.status != "finished":  # even if a purge has since left its LLR beyond a bound
        return _undecided("The SPRT was stopped before it had decided.")
    if match.sprt.decision == "H0":
        return Judgement(Outcome.FAILED, f"The SPRT accepted H0{at_limit(match.limit)}.")
    if match.sprt.decision != "H1":
        repeats = f", of which {match.repeats:,} repeated earlier ones and aren't evidence" if match.repeats else ""
        why = match.ended_early or f"It has played all its {match.pairs:,} pairs{repeats}."
        return _undecided(f"The SPRT ended undecided. {why}")
    if flagged:
        return _undecided("The SPRT accepted H1, but a flagged worker's results still count. Purge or readmit it.")
    return Judgement(Outcome.PASSED, f"The SPRT accepted H1{at_limit(match.limit)}.")


def _undecided(reason: str) -> Judgement:
    return Judgement(Outcome.UNDECIDED, reason)


def of_final_values(matches: Sequence[VerificationView], pairs_done: int) -> list[VerificationView]:
    """A tune's verifications that have played the values that it has now."""
    return [match for match in matches if match.pairs and not match.stale and match.at_pairs == pairs_done]


def deciding_sprt(matches: Sequence[VerificationView], pairs_done: int) -> VerificationView | None:
    """The verification that a tune's outcome rests on."""
    return next((match for match in reversed(of_final_values(matches, pairs_done)) if match.sprt), None)


def shown_by(match: VerificationView) -> Conclusion:
    """What a match of a fixed length shows. One that its workers dispute shows nothing."""
    return Conclusion.INCONCLUSIVE if match.disputed else conclusion(match)


def conclusion(verification: VerificationView) -> Conclusion:
    if not verification.has_elo:
        return Conclusion.TOO_EARLY
    if verification.elo_low > 0:
        return Conclusion.GAIN
    return Conclusion.LOSS if verification.elo_high < 0 else Conclusion.INCONCLUSIVE


def current_verification(verifications: Sequence[VerificationView]) -> VerificationView | None:
    """The latest verification, skipping any that was cancelled before its first result."""
    return next((v for v in reversed(verifications) if v.pairs or v.status == "playing"), None)
