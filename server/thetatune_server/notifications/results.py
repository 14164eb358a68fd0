"""The lines of a notice that give a finished run's result, for each kind of run."""

from collections.abc import Callable, Iterator

from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import RunSummary, VerificationView


def _tune_lines(run: RunSummary) -> Iterator[str]:
    yield f"Tuned for {run.pairs_done:,} pairs."
    match = run.verification
    if match and match.status == "finished" and not match.stale and match.at_pairs == run.pairs_done:
        yield from _match_lines(match, "Verification")
    elif gain := run.gain:
        yield f"Estimated gain, not verified: {_elo(gain.elo, gain.elo_low, gain.elo_high)}."
    else:
        yield "The values are not verified."


def _test_lines(run: RunSummary) -> Iterator[str]:
    if run.verification:
        yield from _match_lines(run.verification, "Result")


RESULT_LINES: dict[RunKind, Callable[[RunSummary], Iterator[str]]] = {
    RunKind.TUNE: _tune_lines,
    RunKind.TEST: _test_lines,
}


def _match_lines(match: VerificationView, label: str) -> Iterator[str]:
    elo = _elo(match.elo, match.elo_low, match.elo_high) if match.has_elo else "no Elo can be given"
    yield f"{label}: {elo} after {match.pairs:,} pairs."
    if sprt := match.sprt:
        bounds = f"between {sprt.lower:.2f} and {sprt.upper:.2f}"
        yield f"SPRT of {sprt.test.elo0:g} against {sprt.test.elo1:g}: LLR {sprt.llr:.2f}, {bounds}."
    elif match.disputed:  # an SPRT's dispute is the reason for its outcome
        yield "The result is disputed, because its workers disagree."
    if match.main_account:
        yield f"It rests mostly on one account, {match.main_account}."


def _elo(elo: float, low: float, high: float) -> str:
    return f"{elo:+.1f} Elo (95%: {low:+.1f} to {high:+.1f})"
