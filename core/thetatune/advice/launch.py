"""Warnings about how a run was launched. They are given until it ends."""

from collections.abc import Iterator, Sequence

from thetatune.protocol.game_settings import Limit
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import Advice, AdviceKind, RunSummary, VerificationView

_PAIRS_OF_A_LONG_SPRT = 30_000  # its maximum is far beyond what it is likely to play


def advise_on_launch(
    run: RunSummary,
    settings: RunSettings,
    openings: int,
    warnings: Sequence[str],
    verifications: Sequence[VerificationView],
) -> Iterator[Advice]:
    """`warnings` are those that reading its parameter file and its book gave."""
    if run.status.ended:
        return
    for warning in filter(None, (*warnings, stability_warning(settings.A, settings.pairs))):
        yield Advice(kind=AdviceKind.LAUNCH_WARNING, text=warning)
    matches = [(v.limit, v.pairs_planned, bool(v.sprt)) for v in verifications if v.status == "playing"]
    if run.kind is RunKind.TUNE and run.pairs_done < run.pairs:
        matches.append((settings.limit, settings.verify, bool(settings.sprt)))
    if text := next(filter(None, (repeats_warning(*match, openings) for match in matches)), None):
        yield Advice(kind=AdviceKind.REPEATS, text=text)


def stability_warning(stability: float | None, pairs: int) -> str | None:
    if stability is None or not 0 < stability < 1:
        return None
    return (
        f"A is {stability:g} pairs, so the first steps are very long. fishtest and OpenBench take A as a ratio of the "
        f"pairs: if you meant that, give A = {stability * pairs:,.0f}, or --a-ratio {stability:g}."
    )


def repeats_warning(limit: Limit | None, pairs: int, is_sprt: bool, openings: int) -> str | None:
    """For a match of at most this many pairs. A referee's run has no limit, and its seeds keep pairs apart."""
    if limit is None or limit.is_timed or (min(pairs, _PAIRS_OF_A_LONG_SPRT) if is_sprt else pairs) <= openings:
        return None
    return (
        f"The book has {openings:,} opening{'s' * (openings != 1)}, and the match may play more pairs than that. At "
        f"{limit} a deterministic engine repeats its games, and a repeated pair counts only once in the result. "
        "Use a larger book, or a limit with a clock."
    )
