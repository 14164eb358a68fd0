"""What a run's verification shows, and whether to keep the tuned values."""

from collections.abc import Sequence
from enum import StrEnum

from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, VerificationView
from thetatune.stats.match import FEWEST_PAIRS


class Conclusion(StrEnum):
    """What the 95% interval of a match's Elo shows."""

    GAIN = "gain"
    LOSS = "loss"
    INCONCLUSIVE = "inconclusive"  # the interval includes 0
    TOO_EARLY = "too_early"  # there are too few pairs to trust the interval


def conclusion(verification: VerificationView) -> Conclusion:
    if verification.pairs < FEWEST_PAIRS:
        return Conclusion.TOO_EARLY
    if verification.elo_low > 0:
        return Conclusion.GAIN
    return Conclusion.LOSS if verification.elo_high < 0 else Conclusion.INCONCLUSIVE


def current_verification(verifications: Sequence[VerificationView]) -> VerificationView | None:
    """The latest verification, skipping any that was cancelled before its first result."""
    return next((v for v in reversed(verifications) if v.pairs or v.status == "playing"), None)


def advise_on_verification(verifications: Sequence[VerificationView], pairs_done: int) -> Advice:
    """For a run that has ended. Only a verification of its final values counts."""
    verification = current_verification(verifications)
    if verification is None or verification.stale or verification.at_pairs != pairs_done:
        text = "A tune can lose Elo. Verify the final values before you keep them."
        return Advice(kind=AdviceKind.UNVERIFIED, text=text, action=AdviceAction.VERIFY)
    if verification.sprt:
        return _on_sprt(verification.sprt.decision)
    return _on_match(conclusion(verification))


def _on_sprt(decision: str | None) -> Advice:
    if decision == "H1":
        text = "The SPRT passed. Take the tuned values into the engine."
        return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.EXPORT)
    if decision == "H0":
        text = "The SPRT failed: the gain is not the one that it asked for. Keep the start values."
        return Advice(kind=AdviceKind.KEEP_START, text=text)
    text = "The SPRT ended undecided. Run a longer one before you keep these values."
    return Advice(kind=AdviceKind.INCONCLUSIVE, text=text, action=AdviceAction.VERIFY)


def _on_match(shown: Conclusion) -> Advice:
    if shown is Conclusion.GAIN:
        text = "The tuned values beat the start. Take them into the engine."
        return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.EXPORT)
    if shown is Conclusion.LOSS:
        return Advice(kind=AdviceKind.KEEP_START, text="The tuned values lost to the start. Keep the start values.")
    text = "The match is too short to tell. Verify with more pairs, or an SPRT."
    return Advice(kind=AdviceKind.INCONCLUSIVE, text=text, action=AdviceAction.VERIFY)
