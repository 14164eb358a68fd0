"""What a notice says."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from thetatune.protocol.run_state import Outcome, RunKind, RunStatus
from thetatune.protocol.views import RunSummary, VerificationView

_MAX_QUOTED = 300  # characters of a text that a user or a worker wrote
_ENDINGS = {None: "finished", Outcome.PASSED: "passed", Outcome.FAILED: "failed", Outcome.UNDECIDED: "ended undecided"}
_Level = Literal["info", "success", "warning", "failure"]  # Apprise's words, which some services show as a colour


@dataclass(frozen=True)
class Notice:
    title: str
    body: str
    level: _Level


def ended_notice(run: RunSummary, server_url: str) -> Notice:
    if run.status is RunStatus.FAILED:
        return _notice(run, "failed with an error", [run.error], server_url, "failure")
    lines = [run.outcome_reason, *RESULT_LINES[run.kind](run)]
    lines.append(f"Its next stage is run {run.next_run}." if run.next_run else run.stuck.text if run.stuck else None)
    return _notice(
        run, _ENDINGS[run.outcome], lines, server_url, "success" if run.outcome is Outcome.PASSED else "info"
    )


def stuck_notice(run: RunSummary, server_url: str) -> Notice:
    lines = [run.stuck.text if run.stuck else None]
    return _notice(run, "has nobody to play it", lines, server_url, "warning")


def approval_notice(run: RunSummary, server_url: str) -> Notice:
    return _notice(run, "waits for approval", [f"It belongs to {run.owner}."], server_url, "warning")


def inert(text: str) -> str:
    """Make someone's text plain in every chat and mail format: no mention, link, emoji code, tag or emphasis.

    The services escape differently, so all but a few harmless marks are dropped.
    """
    text = "".join(c if unicodedata.category(c)[0] in "LMN" or c in ".,:;'\"()+-=%?/_" else " " for c in text)
    text = re.sub(r"(?<![^\W_])[_/]|[_/](?![^\W_])|:(?! )", " ", text)  # harmless only inside a word, or before a space
    text = re.sub(r"\.(?=[^\W\d])", "·", text)  # or a service would link example.org
    text = " ".join(text.split()).lstrip("+-= ")
    return text if len(text) <= _MAX_QUOTED else f"{text[:_MAX_QUOTED]}…"


def _notice(run: RunSummary, news: str, lines: list[str | None], server_url: str, level: _Level) -> Notice:
    """Any line may quote a user or a worker."""
    what = f"{run.kind.value.capitalize()} {run.id}"
    body = [f'{what}, "{inert(run.name)}", {news}.', *map(inert, filter(None, lines)), f"{server_url}/runs/{run.id}"]
    return Notice(f"{what} {news}", "\n".join(filter(None, body)), level)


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
    if run.base_tc:
        yield f"Time odds: the engine played at {run.limit}, and the base at {run.base_tc}."


def _screen_lines(run: RunSummary) -> Iterator[str]:
    if screen := run.screen:
        yield f"Screened in {run.pairs_done:,} pairs: {screen.score}."
        if screen.winners:
            yield f"Winners: {', '.join(screen.winners)}."
            yield f"If no change gained, up to {screen.false_passes:.3g} would win by luck, on average."
        match = run.verification
        if match and match.status == "finished" and not match.stale and match.at_pairs == run.pairs_done:
            yield from _match_lines(match, "Verification")


RESULT_LINES: dict[RunKind, Callable[[RunSummary], Iterator[str]]] = {
    RunKind.TUNE: _tune_lines,
    RunKind.TEST: _test_lines,
    RunKind.SCREEN: _screen_lines,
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
