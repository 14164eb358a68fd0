"""What a notice says."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from thetatune.protocol.run_state import Outcome, RunStatus
from thetatune.protocol.views import RunSummary
from thetatune_server.notifications.results import RESULT_LINES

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
    return _notice(
        run, _ENDINGS[run.outcome], lines, server_url, "success" if run.outcome is Outcome.PASSED else "info"
    )


def stuck_notice(run: RunSummary, server_url: str) -> Notice:
    lines = [run.stuck.text if run.stuck else None]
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


def _notice(run: RunSummary, news: str, lines: list[str | None], server_url: str, level: _Level) -> Notice:
    """Any line may quote a user or a worker."""
    what = f"{run.kind.value.capitalize()} {run.id}"
    body = [f'{what}, "{inert(run.name)}", {news}.', *map(inert, filter(None, lines)), f"{server_url}/runs/{run.id}"]
    return Notice(f"{what} {news}", "\n".join(filter(None, body)), level)
