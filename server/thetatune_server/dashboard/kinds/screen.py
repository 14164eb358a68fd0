"""A screen's pages, and its part of the launch form."""

import math
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

import numpy as np
import orjson
from fastapi import Request
from sqlalchemy import Connection

from thetatune.formatting import roughly
from thetatune.outcomes import current_verification
from thetatune.protocol.launch import RunSettings, ScreenLaunch
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.screens import ChangeView
from thetatune.screens.change_file import ChangeFile, change_json, read_changes, write_changes
from thetatune_server.dashboard.forms.form import Form, validated
from thetatune_server.dashboard.forms.launch_form import DEFAULTS, again_values, launch_body
from thetatune_server.dashboard.forms.launch_preview import Lengths
from thetatune_server.dashboard.kinds.base import KindPages, RunPage
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.kinds.screen import Screen, draft_screen
from thetatune_server.queries.durations import longest_mean_sprt
from thetatune_server.queries.faults import fault_counts
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.commits import resolve_commits
from thetatune_server.runs import screen_state
from thetatune_server.runs.matches import SPRT_PAIRS
from thetatune_server.runs.run import Run
from thetatune_server.web.context import context_of


class ScreenPages(KindPages[Screen]):
    route, file_field = ScreenLaunch.ROUTE, "changes"
    form_defaults = DEFAULTS | {"kind": "screen", "source": "name", "check": "sprt", "pairs": 10_000, "verify": 1000}

    def panels(self, kind: Screen, page: RunPage) -> dict[str, Any]:
        return {
            "changes": kind.changes,
            "axis": _axis(kind.changes),
            "verification": current_verification(page.matches),
            "deciding_sprt": None,
            "fault_counts": fault_counts(
                {"The screen": [MatchRecord.of(kind.run.tally)], "Verifications": page.matches}
            ),
        }

    def curves(self, db: Connection, run: Run, columns: Sequence[int], since: int) -> bytes:
        pairs, llrs = screen_state.llr_samples(db, run)
        return orjson.dumps({"pairs": pairs, "llr": np.round(llrs.T, 2).tolist()})

    def launch_body(self, form: Form) -> dict[str, Any]:
        return launch_body(form, _screen_fields)

    def read_file(self, text: str) -> ChangeFile:
        return read_changes(text)

    def file_entries(self, file: ChangeFile) -> Iterable[str]:
        return map(change_json, file.changes)

    def lengths(self, settings: RunSettings, file: ChangeFile | None) -> Lengths:
        if not settings.sprt:
            return Lengths(settings.pairs + settings.verify, settings.verify)
        changes = file.changes if file else []
        turns = 1 + max(map(len, file.rivals)) if file else 1
        # A driftless SPRT's length has an exponential tail, of 8/π² times its mean. So the longest of n grows as log n.
        longest = longest_mean_sprt(settings.sprt) * max(turns, 1 + 8 / math.pi**2 * math.log(len(changes) or 1))
        pairs = min(round(longest) or settings.pairs, settings.pairs)
        note = f"The SPRTs take about {roughly(pairs)} pairs if every change is midway between the bounds."
        return Lengths(pairs + settings.verify, settings.verify, note)

    def again_values(self, kind: Screen, repositories: Sequence[str]) -> dict[str, object]:
        settings, values = kind.settings, self.form_defaults | again_values(kind.run, kind.config, repositories)
        values |= {"changes": write_changes(settings.changes), "verify": settings.verify or None}
        if not settings.sprt:
            return values | {"check": "match"}
        most = None if settings.pairs == SPRT_PAIRS else settings.pairs
        return values | {"sprt_pairs": most, "pairs": self.form_defaults["pairs"]}

    def fork_values(self, kind: Screen, lean: bool) -> dict[str, object]:
        return super().fork_values(kind, lean) | ({"changes": write_changes(kind.winners)} if lean else {})

    async def validate_launch(self, request: Request, form: Form, body: dict[str, Any]) -> launch.ValidLaunch:
        if not form.text("changes"):
            raise Invalid("give a line for each option, such as: Razor, 240, 300", field="changes")
        screen = validated(ScreenLaunch, **body, changes=form["changes"])
        screen = await resolve_commits(context_of(request).settings, screen)
        return await for_tuners.run(lambda: launch.validate(draft_screen(screen)))


def _screen_fields(form: Form) -> dict[str, Any]:
    return {"pairs": form.count("sprt_pairs" if form["check"] == "sprt" else "pairs"), "verify": form.count("verify")}


def _axis(changes: Sequence[ChangeView]) -> tuple[float, float]:
    """The ends of the rows' shared axis. It always shows 0, and one very bad change doesn't squeeze the others."""
    if not (shown := [change for change in changes if change.has_elo]):
        return -1.0, 1.0
    reach = max(4 * median(max(-change.elo_low, change.elo_high) for change in shown), 1.0)
    low, high = min(change.elo_low for change in shown), max(change.elo_high for change in shown)
    return math.floor(min(max(low, -reach), -1.0)), math.ceil(max(high, 1.0))
