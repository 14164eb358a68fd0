"""What a notice says."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from thetatune import outcomes
from thetatune.outcomes import Conclusion
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import RunSummary, VerificationView

_MAX_QUOTED = 300  # characters of a text that a user or a worker wrote
_SPRT_OUTCOMES = {Conclusion.GAIN: "passed", Conclusion.LOSS: "failed"}
_Level = Literal["info", "success", "warning", "failure"]  # Apprise's words, which some services show as a colour


@dataclass(frozen=True)
class Notice:
    title: str
    body: str
    level: _Level


def ended_notice(run: RunSummary, server_url: str) -> Notice:
    if run.status is RunStatus.FAILED:
        return _notice(run, "failed with an error", [inert(run.error or "")], server_url, "failure")
    match = run.verification if run.verification and run.verification.status == "finished" else None
    outcome = match and match.sprt and _SPRT_OUTCOMES.get(outcomes.outcome(match), "ended undecided")
    if run.kind is RunKind.TEST:
        lines = _match_lines(match, "Result") if match else []
        return _notice(run, outcome or "finished", lines, server_url, "success" if outcome == "passed" else "info")
    lines = [f"Tuned for {run.pairs_done:,} pairs."]
    if match and not match.stale and match.at_pairs == run.pairs_done:
        lines += _match_lines(match, f"The verification {outcome}" if outcome else "Verification")
    elif gain := run.gain:
        lines.append(f"Estimated gain, not verified: {_elo(gain.elo, gain.elo_low, gain.elo_high)}.")
    else:
        lines.append("The values are not verified.")
    return _notice(run, "finished", lines, server_url, "info")


def stuck_notice(run: RunSummary, server_url: str) -> Notice:
    lines = [inert(run.stuck.text)] if run.stuck else []
    return _notice(run, "has nobody to play it", lines, server_url, "warning")


def inert(text: str) -> str:
    """Make someone's text plain in every chat and mail format: no mention, link, emoji code, tag or emphasis.

    The services escape differently, so all but a few harmless marks are dropped.
    """
    text = "".join(c if unicodedata.category(c)[0] in "LMN" or c in ".,:;'\"()+-=%?/_" else " " for c in text)
    text = re.sub(r"(?<![^\W_])[_/]|[_/](?![^\W_])|:(?! )", " ", text)  # harmless only inside a word, or before a space
    text = re.sub(r"\.(?=[^\W\d])", "·", text)  # or a service would link example.org
    text = " ".join(text.split()).lstrip("+-= ")
    return text if len(text) <= _MAX_QUOTED else f"{text[:_MAX_QUOTED]}…"


def _notice(run: RunSummary, outcome: str, lines: list[str], server_url: str, level: _Level) -> Notice:
    what = f"{run.kind.value.capitalize()} {run.id}"
    body = [f'{what}, "{inert(run.name)}", {outcome}.', *filter(None, lines), f"{server_url}/runs/{run.id}"]
    return Notice(f"{what} {outcome}", "\n".join(body), level)


def _match_lines(match: VerificationView, label: str) -> list[str]:
    elo = _elo(match.elo, match.elo_low, match.elo_high) if match.has_elo else "no Elo can be given"
    lines = [f"{label}: {elo} after {match.pairs:,} pairs."]
    if sprt := match.sprt:
        bounds = f"between {sprt.lower:.2f} and {sprt.upper:.2f}"
        lines.append(f"SPRT of {sprt.test.elo0:g} against {sprt.test.elo1:g}: LLR {sprt.llr:.2f}, {bounds}.")
    if match.ended_early:
        lines.append(inert(match.ended_early))
    if match.disputed:
        lines.append("The result is disputed, because its workers disagree.")
    if match.main_account:
        lines.append(f"It rests mostly on one account, {inert(match.main_account)}.")
    return lines


def _elo(elo: float, low: float, high: float) -> str:
    return f"{elo:+.1f} Elo (95%: {low:+.1f} to {high:+.1f})"
