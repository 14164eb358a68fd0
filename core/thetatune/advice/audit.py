"""Advice on what the audit has found: flags, a disputed match, or a match that one volunteer played most of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from thetatune.advice.verification import current_verification
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, VerificationView


@dataclass(frozen=True)
class Flagged:
    """The flagged workers whose results still count."""

    count: int
    worker: str  # the one of them with the most pairs
    reason: str


def advise_on_audit(flagged: Flagged | None, verifications: Sequence[VerificationView]) -> Iterator[Advice]:
    if flagged:
        more = f" In all, {flagged.count:,} were flagged." if flagged.count > 1 else ""
        text = f"A worker was flagged, because its results stand out from the rest.{more} Purge them, or readmit it."
        text += f" About {flagged.worker}: {flagged.reason}"
        yield Advice(kind=AdviceKind.WORKER_FLAGGED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    if (match := current_verification(verifications)) is None or match.stale:
        return
    if match.disputed:
        text = (
            f"The result is disputed: {match.disputed} Let more accounts play it, or purge the one that you distrust."
        )
        yield Advice(kind=AdviceKind.DISPUTED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    if match.main_account:
        text = (
            f"Most of the match was played by one volunteer's account, {match.main_account}. "
            "The result is only as trustworthy as that account."
        )
        yield Advice(kind=AdviceKind.ONE_ACCOUNT, text=text, action=AdviceAction.SEE_WORKERS)
