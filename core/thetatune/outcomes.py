"""What a match shows."""

from collections.abc import Sequence
from enum import StrEnum

from thetatune.protocol.views import VerificationView


class Conclusion(StrEnum):
    """What the 95% interval of a match's Elo shows."""

    GAIN = "gain"
    LOSS = "loss"
    INCONCLUSIVE = "inconclusive"  # the interval includes 0
    TOO_EARLY = "too_early"  # there are too few pairs to trust the interval


def conclusion(verification: VerificationView) -> Conclusion:
    if not verification.has_elo:
        return Conclusion.TOO_EARLY
    if verification.elo_low > 0:
        return Conclusion.GAIN
    return Conclusion.LOSS if verification.elo_high < 0 else Conclusion.INCONCLUSIVE


def current_verification(verifications: Sequence[VerificationView]) -> VerificationView | None:
    """The latest verification, skipping any that was cancelled before its first result."""
    return next((v for v in reversed(verifications) if v.pairs or v.status == "playing"), None)


def outcome(match: VerificationView) -> Conclusion:
    """What an SPRT decided, or else what the interval shows. A result that its workers dispute shows nothing."""
    if match.disputed:
        return Conclusion.INCONCLUSIVE
    if match.sprt:
        return {"H1": Conclusion.GAIN, "H0": Conclusion.LOSS}.get(match.sprt.decision or "", Conclusion.INCONCLUSIVE)
    return conclusion(match)
