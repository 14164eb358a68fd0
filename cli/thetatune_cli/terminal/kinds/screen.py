"""A screen in the terminal."""

from collections.abc import Iterator

from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import format_value
from thetatune.formats.quoting import list_names
from thetatune.formatting import counted
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.screens import ChangeView
from thetatune.protocol.views import RunSummary, RunView
from thetatune.source_editing import NewValue
from thetatune_cli.terminal.kinds.base import Fact, KindReport, ReportOptions, Stage, match_stage
from thetatune_cli.terminal.match_report import describe_match
from thetatune_cli.terminal.output import table


class ScreenReport(KindReport):
    def planned_pairs(self, run: RunSummary) -> int | None:
        return None if run.screen and run.screen.has_sprt else run.pairs

    def headline(self, run: RunView) -> Iterator[Fact]:
        assert run.screen
        yield "Changes", run.screen.score
        if run.screen.winners:
            yield "Winners", list_names(run.screen.winners, 20)

    def details(self, run: RunView) -> Iterator[Fact]:
        if sprt := run.settings.sprt:
            bounds = f"LLR from {sprt.test.lower:.2f} to {sprt.test.upper:.2f}"
            yield "SPRT", f"[{sprt.elo0:g}, {sprt.elo1:g}] {sprt.model} for each change, {bounds}"

    def sections(self, run: RunView, options: ReportOptions) -> Iterator[str]:
        headings = [
            "Change",
            "Off → on",
            ">Pairs",
            ">Elo",
            "95% interval",
            ">LLR" if run.settings.sprt else "",
            "Outcome",
        ]
        yield table(headings, map(_row, run.changes))
        for match in run.verifications:
            notes = [str(match.limit), match.status, *["stale"] * match.stale]
            winners = f"the winners after {counted(match.at_pairs, 'pair')} against all off"
            yield f"Verification {match.id}: {winners} ({'; '.join(notes)})\n{describe_match(match)}"

    def new_values(self, run: RunView, lean: bool) -> list[NewValue]:
        if not (winners := [change for change in run.changes if change.winner]):
            raise ThetatuneError(f"Run {run.id} has no winners, so there is nothing to write.")
        return [NewValue(*setting) for change in winners for setting in change.settings]

    def stages(self, run: RunSummary) -> list[Stage]:
        assert run.screen
        screening = Stage(
            "Screening", run.pairs_done, self.planned_pairs(run), [run.screen.score + at_limit(run.limit)]
        )
        match = run.verification
        is_past = match and match.at_pairs == run.pairs_done and run.status != "active"
        return [screening, match_stage("Verifying", match)] if match and is_past else [screening]


def _row(change: ChangeView) -> list[object]:
    settings = (
        f"{f'{option} ' * (option != change.name)}{format_value(off)} → {format_value(on)}"
        for option, off, on in change.settings
    )
    notes = [
        change.outcome or "winner" * change.winner,
        "dropped for its faults" * change.dropped,
        change.displaced_by and f"displaced by {change.displaced_by}",
        f"against {', '.join(change.against)}" * bool(change.against),
    ]
    return [
        change.name,
        ", ".join(settings),
        f"{change.pairs:,}",
        f"{change.elo:+z.1f}" if change.has_elo else "",
        f"{change.elo_low:+z.1f} to {change.elo_high:+z.1f}" if change.has_elo else "too few pairs",
        None if change.llr is None else f"{change.llr:z.2f}",
        ", ".join(filter(None, notes)),
    ]
